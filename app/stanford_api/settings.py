"""Every setting: a flag wins over a `STANFORD_*` variable, which wins over the TOML file."""

import difflib
import ipaddress
import json
import logging
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import platformdirs
from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    NoDecode,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from stanford_api.clients.accounts import EmaintAccount, Toa4Account
from stanford_api.common.setting_errors import settings_error
from stanford_api.common.text_files import read_toml
from stanford_api.errors import InvalidInput
from stanford_api.messages.types import DEFAULT_VERSIONS

log = logging.getLogger(__name__)

MIB = 1024 * 1024
CONFIG_NAME = "stanford.toml"


def _split_at(separator: str) -> BeforeValidator:
    def split(value: object) -> object:
        if not isinstance(value, str):
            return value
        if value.lstrip().startswith("["):
            try:
                return json.loads(value)
            except ValueError:
                raise ValueError('write a list as a,b or as ["a", "b"]') from None
        return [part.strip() for part in value.split(separator) if part.strip()]

    return BeforeValidator(split)


Words = Annotated[tuple[str, ...], NoDecode, _split_at(",")]
Folders = Annotated[tuple[Path, ...], NoDecode, _split_at(os.pathsep)]
Days = Annotated[int, Field(ge=1, le=36500)]


def _default_data_dir() -> Path:
    return platformdirs.user_data_path("stanford", appauthor=False)


class Settings(BaseSettings):
    """All settings. docs/reference/settings.md describes them one by one."""

    model_config = SettingsConfigDict(
        env_prefix="STANFORD_",
        env_nested_delimiter="__",
        env_ignore_empty=True,
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
    )

    mode: Literal["remote", "local"] = "remote"
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: PositiveInt = 1
    path_prefix: str = ""
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_self_signed: bool = False
    tls_names: Words = ()
    trusted_proxies: Words = ()

    data_dir: Path = Field(default_factory=_default_data_dir)
    database_url: SecretStr | None = None
    storage_url: str | None = None
    s3_endpoint: str | None = None
    s3_region: str = "us-east-1"
    s3_access_key_id: str | None = None
    s3_secret_access_key: SecretStr | None = None
    file_days_to_expiry: Days = 90
    production: bool | None = None
    production_days_to_expiry: Days = 1826
    audit_days: Days = 400
    min_free_space: ByteSize = ByteSize(200 * MIB)

    file_versions: Words = Field(DEFAULT_VERSIONS, min_length=1)
    max_report_size: ByteSize = ByteSize(1024 * MIB)
    max_instruction_size: ByteSize = ByteSize(64 * MIB)
    max_xml_depth: int = Field(100, ge=10, le=250)
    max_rejected_size: ByteSize = ByteSize(256 * MIB)
    max_uploads: PositiveInt = 128
    upload_idle_seconds: PositiveFloat = 60
    upload_min_bytes_per_second: PositiveInt = 200

    owner_key: SecretStr | None = None
    secrets_key: SecretStr | None = Field(None, min_length=32)
    authenticators: Words = Field(("basic", "api-key", "bearer"), min_length=1)
    authenticator_options: dict[str, dict[str, Any]] = Field(default_factory=dict, repr=False)
    failed_sign_ins_per_minute: PositiveInt = 20
    owners_add_machines: bool = False
    console_session_hours: float = Field(12, gt=0, le=8760)
    silent_after_hours: float = Field(48, gt=0, le=87600)

    machine: str | None = None
    watch: Folders = ()
    inbox_dir: Path | None = None
    settle_seconds: PositiveFloat = 5
    scan_seconds: PositiveFloat = 15
    upstream: str | None = None
    upstream_key: SecretStr | None = None
    upstream_ca: Path | None = None
    upstream_timeout_seconds: PositiveFloat = 120
    sync_seconds: PositiveFloat = 60

    emaint: EmaintAccount | None = None
    toa4: Toa4Account | None = None
    forwarding: dict[str, Any] = Field(default_factory=dict, repr=False)

    @property
    def reads_production(self) -> bool:
        """Whether reports are read for production figures. A cab does not, unless it is told to."""
        return self.mode != "local" if self.production is None else self.production

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        # `load_settings` reads the environment, since it may say where the file is.
        return (init_settings,)

    @field_validator("path_prefix")
    @classmethod
    def _normalise_prefix(cls, prefix: str) -> str:
        if not re.fullmatch(r"[\w.~/-]*", prefix, re.ASCII):
            raise ValueError("may hold only letters, digits and . _ ~ - /")
        return "".join(f"/{word}" for word in prefix.split("/") if word)

    @field_validator("trusted_proxies")
    @classmethod
    def _check_proxies(cls, proxies: tuple[str, ...]) -> tuple[str, ...]:
        for proxy in proxies:
            try:
                ipaddress.ip_network(proxy)
            except ValueError:
                advice = 'write addresses or networks, such as ["10.0.0.5", "10.1.0.0/16"]'
                raise ValueError(advice) from None
        return proxies

    @field_validator("data_dir")
    @classmethod
    def _anchor(cls, folder: Path) -> Path:
        return folder.expanduser().absolute()

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("tls_cert and tls_key go together")
        return self


def load_settings(**flags: object) -> Settings:
    """Read the settings. A flag that is None was not given."""
    try:
        variables = EnvSettingsSource(Settings)()
    except SettingsError as error:
        raise InvalidInput(f"A STANFORD_* variable cannot be read: {error}") from None
    _warn_of_misspelt_variables()
    chosen = _merged(variables, {name: flag for name, flag in flags.items() if flag is not None})
    try:
        return Settings(**_merged(_read_config(chosen.get("data_dir")), chosen))
    except ValidationError as error:
        raise settings_error(error, model=Settings) from None


def _warn_of_misspelt_variables() -> None:
    """Warn of a variable that is nearly a setting. Any other name may hold a secret."""
    known = [name.upper() for name in Settings.model_fields]
    for variable in os.environ:
        name = variable.upper().removeprefix("STANFORD_").partition("__")[0]
        if variable.upper().startswith("STANFORD_") and name not in known:
            for meant in difflib.get_close_matches(name, known, 1, cutoff=0.75):
                log.warning("%s is no setting. Did you mean STANFORD_%s?", variable, meant)


def config_path(data_dir: str | Path | None) -> Path:
    """Return where the TOML file is looked for: at STANFORD_CONFIG, or else in the data folder."""
    named = os.environ.get("STANFORD_CONFIG")
    return Path(named or Path(data_dir or _default_data_dir()) / CONFIG_NAME).expanduser()


def _read_config(data_dir: str | Path | None) -> dict[str, Any]:
    path = config_path(data_dir)
    if not os.environ.get("STANFORD_CONFIG") and not path.is_file():
        return {}
    try:
        return read_toml(path.read_bytes())
    except OSError as error:
        raise InvalidInput(f"Cannot read {path}: {error.strerror}", code="bad_setting") from None
    except (tomllib.TOMLDecodeError, InvalidInput) as error:
        hint = " Put Windows paths in 'single quotes'." if "\\" in str(error) else ""
        raise InvalidInput(f"{path} is not TOML: {error}.{hint}", code="bad_setting") from None


def _merged(weak: dict[str, Any], strong: dict[str, Any]) -> dict[str, Any]:
    merged = dict(weak)
    for name, value in strong.items():
        both_tables = isinstance(value, dict) and isinstance(weak.get(name), dict)
        merged[name] = _merged(weak[name], value) if both_tables else value
    return merged
