"""For the console, until it is a router."""

from stanford_api.web.errors import headers_for, status_of
from stanford_api.web.errors import public_error as presentable

__all__ = ["headers_for", "presentable", "status_of"]
