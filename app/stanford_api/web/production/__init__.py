"""/Production/v1: the figures over HTTP."""

from stanford_api.web.production.routes import router

__all__ = ["router"]
