"""An invented fleet, for trying the server and for testing against it."""

from stanford_api.demo.population import DemoKeys, populate

__all__ = ["DemoKeys", "populate"]
