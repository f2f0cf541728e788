"""Bearer tokens from OpenID Connect providers: signed JWTs, checked against cached keys."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from joserfc import jws
from joserfc.errors import JoseError
from joserfc.jwt import JWTClaimsRegistry
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from stanford_api.auth.authenticators import Identity, authorization
from stanford_api.auth.issuer_keys import IssuerKeys, KeySource, PublicKey, secure_url
from stanford_api.settings import settings_error

log = logging.getLogger(__name__)

# No HMAC: it would let anybody sign with the issuer's public key as the secret.
Algorithm = Literal[
    "RS256", "RS384", "RS512", "PS256", "PS384", "PS512",
    "ES256", "ES384", "ES512", "EdDSA", "Ed25519", "Ed448",
]  # fmt: skip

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
    audience: _OneOrMore
    jwks_url: _Url | None = None
    ca_file: Path | None = None
    algorithms: tuple[Algorithm, ...] = Field(get_args(Algorithm), min_length=1)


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
        return self


class OpenIdConnect:
    def __init__(self, options: Mapping[str, Any]) -> None:
        try:
            chosen = _Options.model_validate(options)
        except ValidationError as error:
            raise settings_error(error, "authenticator_options", "oidc") from None
        self._issuers = {each.issuer: _Issuer(each, chosen) for each in chosen.issuers}

    def identify(self, headers: Mapping[str, str]) -> Identity | None:
        text = authorization(headers, "bearer")
        if not text.startswith(("ey", "ew")) or text.count(".") != 2:
            return None
        try:
            token = jws.extract_compact(text.encode(), registry=_registry(None))
            claims = json.loads(token.payload)
            # A token only picks among the configured issuers. Nothing that it names is fetched.
            issuer = self._issuers.get(claims["iss"])
            reason = issuer.fault_in(token, claims) if issuer else "unknown issuer"
        except _MALFORMED as error:
            reason = _reason_for(error)
        if reason is None:
            return Identity(claims["iss"], claims["sub"])
        log.info("A token was refused", extra={"fields": {"reason": reason}})
        return None


class _Issuer:
    def __init__(self, own: _IssuerOptions, shared: _Options) -> None:
        self._algorithms = own.algorithms
        self._signatures = _registry(own.algorithms)
        self._claims = JWTClaimsRegistry(
            leeway=shared.leeway_seconds,
            sub={"essential": True},
            exp={"essential": True},
            aud={"essential": True, "values": own.audience},
        )
        source = KeySource(own.issuer, own.jwks_url, own.ca_file)
        self._keys = IssuerKeys(source, shared.refresh_seconds, shared.min_refresh_seconds)

    def fault_in(self, token: jws.CompactSignature, claims: dict[str, Any]) -> str | None:
        # What needs no keys comes first, so that a hopeless token never causes a fetch.
        if token.headers()["alg"] not in self._algorithms:
            return "algorithm not allowed"
        self._signatures.check_header(token.headers())
        self._claims.validate(claims)
        is_signed = self._keys.any_fits(lambda key: self._is_signed_with(token, key))
        return None if is_signed else "not signed with a key of the issuer"

    def _is_signed_with(self, token: jws.CompactSignature, key: PublicKey) -> bool:
        if token.headers().get("kid", key.kid) != key.kid and key.kid is not None:
            return False
        try:
            return jws.validate_compact(token, key, registry=self._signatures)
        except _MALFORMED:
            return False


def _registry(algorithms: tuple[Algorithm, ...] | None) -> jws.JWSRegistry:
    # Providers add header fields of their own, which RFC 7515 says to ignore.
    registry = jws.JWSRegistry(algorithms=algorithms, strict_check_header=False)
    registry.max_header_length = _MAX_HEADER_BYTES
    return registry


def _reason_for(error: Exception) -> str:
    """Never the error's own words, which may quote the token."""
    if not isinstance(error, JoseError):
        return "malformed"
    return f"{error.error} {getattr(error, 'claim', '')}".strip()
