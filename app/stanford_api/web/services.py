"""For the console, until it is a router."""

from stanford_api.web.state import AppState as Services

__all__ = ["Services"]
