"""Failures of a call to another service, grouped by what the caller should do next."""

from stanford_api.errors import StanfordError

__all__ = ["ClientError", "GiveUp", "TryAgain"]


class ClientError(StanfordError):
    code = "client_error"


class TryAgain(ClientError):
    """The call may succeed later. It may also have taken effect, so look before creating again."""

    code = "try_again"


class GiveUp(ClientError):
    """The same call will fail the same way until somebody changes something."""

    code = "give_up"
