"""A client for any vendor's StanForD File REST-API."""

from stanford_api.clients.stanford.client import StanfordClient
from stanford_api.clients.stanford.replies import Capabilities

__all__ = ["Capabilities", "StanfordClient"]
