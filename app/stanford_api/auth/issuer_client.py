"""The calls that we make to an OpenID Connect provider."""

import json
from base64 import b64encode
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from stanford_api.clients import http
from stanford_api.clients.http import UnexpectedReply
from stanford_api.errors import InvalidInput

_TIMEOUT_SECONDS = 5
_MAX_DOCUMENT_BYTES = 1024 * 1024
_SERVICE = "the provider"


def secure_url(text: str) -> str:
    """Return a setting's URL. Raises ValueError unless it is https or on this computer."""
    try:
        url = http.parse_url(text)
    except InvalidInput as error:
        raise ValueError(error.message.rstrip(".")) from None
    if url != http.force_https(url):
        raise ValueError("must be https, unless it is on this computer")
    return text.strip()


class IssuerClient:
    """Calls one issuer, at addresses from the settings or from its own discovery document."""

    def __init__(self, issuer: str, jwks_url: str | None, ca_file: Path | None) -> None:
        self.issuer = issuer
        self._jwks_url = jwks_url
        self._ca_file = ca_file
        # A bad file should stop the start, not the first sign-in.
        http.tls_context(ca_file)

    def key_set(self) -> list[Any]:
        url = http.parse_url(self._jwks_url) if self._jwks_url else self.endpoint("jwks_uri")
        entries = self._call("GET", url).get("keys")
        if not isinstance(entries, list):
            raise UnexpectedReply("The reply is not a key set.")
        return entries

    def endpoint(self, name: str) -> httpx.URL:
        return self._endpoint_in(self._discover(), name)

    def redeem(self, form: dict[str, str], client_id: str, secret: str | None) -> str:
        """Exchange an authorization code for an ID token."""
        discovered, headers = self._discover(), {}
        methods = discovered.get("token_endpoint_auth_methods_supported")
        if secret is None:
            form = form | {"client_id": client_id}
        elif isinstance(methods, list) and "client_secret_post" in methods:
            # Providers disagree on how a secret is escaped for Basic, but not in a form.
            form = form | {"client_id": client_id, "client_secret": secret}
        else:
            pair = f"{quote(client_id, safe='')}:{quote(secret, safe='')}"
            headers["Authorization"] = f"Basic {b64encode(pair.encode()).decode()}"
        url = self._endpoint_in(discovered, "token_endpoint")
        token = self._call("POST", url, data=form, headers=headers).get("id_token")
        if not isinstance(token, str):
            raise UnexpectedReply("The provider sent no ID token.")
        return token

    def _discover(self) -> dict[str, Any]:
        url = http.parse_url(f"{self.issuer.rstrip('/')}/.well-known/openid-configuration")
        found = self._call("GET", url)
        if found.get("issuer") != self.issuer:
            raise UnexpectedReply(f"The provider calls itself {str(found.get('issuer'))[:200]}.")
        return found

    def _endpoint_in(self, discovered: dict[str, Any], name: str) -> httpx.URL:
        with suppress(InvalidInput):
            url = http.parse_url(str(discovered.get(name)))
            is_local = http.is_loopback(url) and http.is_loopback(http.parse_url(self.issuer))
            if url.scheme == "https" or is_local:
                return url
        raise UnexpectedReply(f"The provider's {name} is not an https URL.")

    def _call(self, method: str, url: httpx.URL, **options: Any) -> dict[str, Any]:
        with http.open_client(url, timeout=_TIMEOUT_SECONDS, ca_file=self._ca_file) as client:
            request = client.build_request(method, url, **options)
            reply, body = http.fetch(client, request, _SERVICE, max_bytes=_MAX_DOCUMENT_BYTES)
        try:
            document = json.loads(body)
        except (ValueError, RecursionError):
            document = None
        # Only the error's code is repeated: its description may quote what we sent.
        error_code = document.get("error", "") if isinstance(document, dict) else ""
        http.raise_for_status(reply, _SERVICE, str(error_code)[:64])
        if not isinstance(document, dict):
            raise UnexpectedReply("The provider's reply is not a JSON object.")
        return document
