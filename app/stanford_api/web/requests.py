"""For the console, until it is a router."""

from stanford_api.web.context import client_address, headers_of

__all__ = ["client_address", "headers_of"]
