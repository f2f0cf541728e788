"""What another package needs to write an authenticator."""

from stanford_api.auth.authenticators import Authenticator, Identity, Secret
from stanford_api.errors import Unavailable

__all__ = ["Authenticator", "Identity", "Secret", "Unavailable"]
