"""Signs a browser in at an OpenID Connect provider, by authorization code with PKCE.

The server keeps nothing between the two steps, so any replica can finish. The browser keeps a
random ticket in a cookie, and the state, the nonce and the code verifier all derive from that.
"""

import hashlib
import hmac
import logging
import secrets
import threading
from base64 import urlsafe_b64encode
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from stanford_api.auth.authenticators import Identity
from stanford_api.clients.errors import ClientError, GiveUp
from stanford_api.errors import NotFound, Unauthorized, Unavailable

if TYPE_CHECKING:
    from stanford_api.auth.oidc import Issuer

log = logging.getLogger(__name__)

# Anybody can cause these calls, and they sit on the server's worker threads.
_CALLS_AT_ONCE = 4


@dataclass(frozen=True)
class Redirect:
    """Where to send the browser, and the ticket that it must bring back in a cookie."""

    url: str
    ticket: str = field(repr=False)


class CodeFlow:
    """The providers that have a `client_id`, each under the label that people see."""

    def __init__(self, issuers: "Iterable[Issuer]") -> None:
        self._issuers = {each.label: each for each in issuers if each.options.client_id}
        self._slots = threading.Semaphore(_CALLS_AT_ONCE)

    @property
    def labels(self) -> list[str]:
        return list(self._issuers)

    def start(self, label: str, redirect_uri: str) -> Redirect:
        if label not in self._issuers:
            raise NotFound("There is no such sign-in provider", code="unknown_provider")
        issuer = self._issuers[label]
        ticket = f"{_digest(issuer.options.issuer)}.{secrets.token_urlsafe(32)}"
        query = {
            "response_type": "code",
            "scope": "openid",
            "client_id": issuer.options.client_id,
            "redirect_uri": redirect_uri,
            "state": _digest(f"state {ticket}"),
            "nonce": _digest(f"nonce {ticket}"),
            "code_challenge": _digest(_digest(f"verifier {ticket}")),
            "code_challenge_method": "S256",
        }
        with self._calling(issuer):
            url = issuer.client.endpoint("authorization_endpoint")
        return Redirect(str(url.copy_merge_params(query)), ticket)

    def finish(self, ticket: str, query: Mapping[str, str], redirect_uri: str) -> Identity:
        """Return whom the provider vouches for, given the query that it sent the browser with."""
        issuer = self._issuer_asked(ticket, query)
        options = issuer.options
        if not query.get("code"):
            raise _refused(f"{issuer.label} did not sign you in")
        form = {
            "grant_type": "authorization_code",
            "code": query["code"],
            "redirect_uri": redirect_uri,
            "code_verifier": _digest(f"verifier {ticket}"),
        }
        secret = options.client_secret.get_secret_value() if options.client_secret else None
        with self._calling(issuer):
            token = issuer.client.redeem(form, options.client_id, secret)
        identity = issuer.identity_in_id_token(token, nonce=_digest(f"nonce {ticket}"))
        if identity is None:
            raise _refused(f"The answer from {issuer.label} is not valid")
        return identity

    def _issuer_asked(self, ticket: str, query: Mapping[str, str]) -> "Issuer":
        """Return the issuer that this browser was sent to, if the query is its answer."""
        state = query.get("state", "").encode(errors="replace")
        if hmac.compare_digest(state, _digest(f"state {ticket}").encode()):
            for issuer in self._issuers.values():
                name = issuer.options.issuer
                # RFC 9207: a code from one provider must never be shown to another.
                if ticket.startswith(f"{_digest(name)}.") and query.get("iss", name) == name:
                    return issuer
        raise _refused("That sign-in took too long, or began in another browser. Try again")

    @contextmanager
    def _calling(self, issuer: "Issuer") -> Iterator[None]:
        outage = Unavailable(f"{issuer.label} cannot be used just now", code="issuer_unavailable")
        if not self._slots.acquire(blocking=False):
            raise outage
        try:
            yield
        except ClientError as error:
            fields = {"issuer": issuer.options.issuer, "cause": error}
            log.warning("A sign-in at a provider failed", extra={"fields": fields})
            if isinstance(error, GiveUp):
                raise _refused(f"{issuer.label} refused the sign-in. The log says why") from None
            raise outage from None
        finally:
            self._slots.release()


def _digest(text: str) -> str:
    """Hash and encode as PKCE's method S256 does."""
    digest = hashlib.sha256(text.encode(errors="replace")).digest()
    return urlsafe_b64encode(digest).rstrip(b"=").decode()


def _refused(message: str) -> Unauthorized:
    return Unauthorized(message, code="sign_in_failed")
