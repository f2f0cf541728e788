"""Tokens from OpenID Connect providers: signed JWTs, checked against cached keys."""

import json
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import urlsplit

from joserfc import jws
from joserfc.errors import JoseError
from joserfc.jwt import JWTClaimsRegistry
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    model_validator,
)

from stanford_api.auth.authenticators import Identity, authorization
from stanford_api.auth.issuer_client import IssuerClient, secure_url
from stanford_api.auth.issuer_keys import IssuerKeys, PublicKey
from stanford_api.common.setting_errors import settings_error

log = logging.getLogger(__name__)

# No HMAC: it would let anybody sign with the issuer's public key as the secret.
Algorithm = Literal[
    "RS256", "RS384", "RS512", "PS256", "PS384", "PS512",
    "ES256", "ES384", "ES512", "EdDSA", "Ed25519", "Ed448",
]  # fmt: skip

Claims = dict[str, Any]

_Url = Annotated[str, AfterValidator(secure_url)]
_OneOrMore = Annotated[
    list[Annotated[str, Field(min_length=1)]],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    Field(min_length=1),
]
# Some providers put a whole certificate chain there.
_MAX_HEADER_BYTES = 16 * 1024
# joserfc lets these through for some malformed headers and claims.
_MALFORMED = (JoseError, ValueError, TypeError, KeyError, AttributeError, RecursionError)


class _IssuerOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    issuer: _Url
    audience: _OneOrMore = Field(default_factory=list)
    client_id: str = ""
    client_secret: SecretStr | None = None
    label: str = ""
    jwks_url: _Url | None = None
    ca_file: Path | None = None
    algorithms: tuple[Algorithm, ...] = Field(get_args(Algorithm), min_length=1)

    @model_validator(mode="after")
    def _check_purpose(self) -> Self:
        if not self.audience and not self.client_id:
            raise ValueError("give an audience for programs, a client_id for the console, or both")
        return self

    def shown_label(self) -> str:
        return self.label or urlsplit(self.issuer).netloc


class _Options(BaseModel):
    model_config = ConfigDict(extra="forbid")

    issuers: list[_IssuerOptions] = Field(min_length=1)
    leeway_seconds: int = Field(60, ge=0, le=600)
    refresh_seconds: float = Field(600, gt=0, le=86400)
    min_refresh_seconds: float = Field(10, gt=0, le=3600)

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        if len({each.issuer for each in self.issuers}) < len(self.issuers):
            raise ValueError("an issuer is listed twice; give one entry several audiences")
        labels = [each.shown_label() for each in self.issuers if each.client_id]
        if len(set(labels)) < len(labels):
            raise ValueError("two issuers have the same label; give each its own")
        return self


class OpenIdConnect:
    """The authenticator for access tokens."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        try:
            chosen = _Options.model_validate(options)
        except ValidationError as error:
            raise settings_error(error, "authenticator_options", "oidc", model=_Options) from None
        self.issuers = {each.issuer: Issuer(each, chosen) for each in chosen.issuers}

    def identify(self, headers: Mapping[str, str]) -> Identity | None:
        text = authorization(headers, "bearer")
        if not text.startswith(("ey", "ew")) or text.count(".") != 2:
            return None
        return _identity_in(text, self._fault_in)

    def _fault_in(self, token: jws.CompactSignature, claims: Claims) -> str | None:
        # A token only picks among the configured issuers. Nothing that it names is fetched.
        issuer = self.issuers.get(claims["iss"])
        if issuer is None or not issuer.options.audience:
            return "unknown issuer"
        if _is_for_another_purpose(token.headers(), claims, issuer.options.client_id):
            return "not an access token"
        return issuer.fault_in(token, claims, issuer.options.audience)


class Issuer:
    """One provider, and the checks on its tokens."""

    def __init__(self, own: _IssuerOptions, shared: _Options) -> None:
        self.options = own
        self.label = own.shown_label()
        self.client = IssuerClient(own.issuer, own.jwks_url, own.ca_file)
        self._leeway = shared.leeway_seconds
        self._signatures = _registry(own.algorithms)
        self._keys = IssuerKeys(self.client, shared.refresh_seconds, shared.min_refresh_seconds)

    def identity_in_id_token(self, text: str, *, nonce: str) -> Identity | None:
        """Check the token that ends a browser's sign-in."""
        client_id = self.options.client_id

        def fault_in(token: jws.CompactSignature, claims: Claims) -> str | None:
            found = claims["iss"], claims["nonce"], claims.get("azp", client_id)
            if found != (self.options.issuer, nonce, client_id):
                return "made for another sign-in"
            return self.fault_in(token, claims, [client_id])

        return _identity_in(text, fault_in)

    def fault_in(
        self, token: jws.CompactSignature, claims: Claims, audience: list[str]
    ) -> str | None:
        """Check what every token needs: its algorithm, times, audience and signature."""
        # What needs no keys comes first, so that a hopeless token never causes a fetch.
        if token.headers()["alg"] not in self.options.algorithms:
            return "algorithm not allowed"
        self._signatures.check_header(token.headers())
        JWTClaimsRegistry(
            leeway=self._leeway,
            sub={"essential": True},
            exp={"essential": True},
            aud={"essential": True, "values": audience},
        ).validate(claims)
        is_signed = self._keys.any_fits(lambda key: self._is_signed_with(token, key))
        return None if is_signed else "not signed with a key of the issuer"

    def _is_signed_with(self, token: jws.CompactSignature, key: PublicKey) -> bool:
        if token.headers().get("kid", key.kid) != key.kid and key.kid is not None:
            return False
        try:
            return jws.validate_compact(token, key, registry=self._signatures)
        except _MALFORMED:
            return False


def _identity_in(
    text: str, fault_in: Callable[[jws.CompactSignature, Claims], str | None]
) -> Identity | None:
    """Return whom a token names, or log why it is refused."""
    try:
        token = jws.extract_compact(text.encode(), registry=_registry(None))
        claims = json.loads(token.payload)
        reason = fault_in(token, claims)
    except _MALFORMED as error:
        reason = _reason_for(error)
    if reason is None:
        return Identity(claims["iss"], claims["sub"])
    log.info("A token was refused", extra={"fields": {"reason": reason}})
    return None


def _is_for_another_purpose(header: Mapping[str, Any], claims: Claims, client_id: str) -> bool:
    """Whether this is plainly no access token (RFC 8725, 3.11 and 3.12).

    Few providers mark their access tokens, so it looks for the marks of the other kinds.
    """
    media_type = str(header.get("typ", "")).lower().removeprefix("application/")
    # Keycloak has the claim `typ`, and Cognito has `token_use`.
    stated_use = str(claims.get("typ") or claims.get("token_use")).lower()
    if media_type.endswith("+jwt"):
        return media_type != "at+jwt"
    if stated_use in ("bearer", "access"):
        return False
    if stated_use in ("id", "logout", "refresh", "offline"):
        return True
    if not claims.keys().isdisjoint(("at_hash", "c_hash", "s_hash", "events")):
        return True
    if "scope" in claims or "scp" in claims:
        return False
    # An ID token is addressed to the client. So are Entra's access tokens where one registration
    # serves the console and the API, but those name the calling program.
    audience = claims["aud"] if isinstance(claims.get("aud"), list) else [claims.get("aud")]
    names_a_program = (
        "azpacr" in claims or "appid" in claims or claims.get("azp", client_id) != client_id
    )
    return "nonce" in claims or (client_id in audience and not names_a_program)


def _registry(algorithms: tuple[Algorithm, ...] | None) -> jws.JWSRegistry:
    # Providers add header fields of their own, which RFC 7515 says to ignore.
    registry = jws.JWSRegistry(algorithms=algorithms, strict_check_header=False)
    registry.max_header_length = _MAX_HEADER_BYTES
    return registry


def _reason_for(error: Exception) -> str:
    """Name an error for the log, but not in its own words, which may quote the token."""
    if not isinstance(error, JoseError):
        return "malformed"
    return f"{error.error} {getattr(error, 'claim', '')}".strip()
