"""The `[forwarding]` table, described key by key in docs/forwarding.md."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)

from stanford_api.clients.accounts import EmaintAccount, Toa4Account, require_one_source
from stanford_api.clients.http import is_loopback, parse_url
from stanford_api.errors import InvalidInput
from stanford_api.forwarding.meters import UNIT_NAMES
from stanford_api.messages.types import REPORT_TYPES
from stanford_api.settings import Settings, settings_error

_Account = TypeVar("_Account")

_ONLY_FOR_ONE_MACHINE = ("asset", "equipnum")
_NEED_AN_ASSET = (
    "emaint_account",
    "hours_point",
    "fuel_point",
    "distance_point",
    "oil_point",
    "work_orders",
    "documents",
)


def _report_type(text: str) -> str:
    if (code := text.lower().removeprefix(".")) not in REPORT_TYPES:
        raise ValueError(f"a report type is one of {', '.join(REPORT_TYPES)}")
    return code


def _column(text: str) -> str:
    if not re.fullmatch(r"([a-z][a-z0-9_]*)?", text.lower()):
        raise ValueError("a column's name holds only letters, digits and _")
    return text.lower()


def _unit(text: str) -> str:
    if text.lower() not in UNIT_NAMES:
        raise ValueError(f"a unit is one of {', '.join(UNIT_NAMES)}")
    return text.lower()


ReportType = Annotated[str, AfterValidator(_report_type)]
Column = Annotated[str, AfterValidator(_column)]
Columns = dict[Annotated[str, Field(min_length=1), AfterValidator(_column)], str]
Name = Annotated[str, Field(pattern=r"^[\w.@-]{1,100}$")]
Toa4Key = Annotated[str, Field(pattern=r"^[^*]*$")]
Seconds = Annotated[float, Field(gt=0, le=86400)]


class _Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        allow_inf_nan=False,
    )


class Machine(_Table):
    """An empty text turns off what `[forwarding.defaults]` turned on."""

    asset: str = ""
    emaint_account: str = ""
    hours_point: str = ""
    fuel_point: str = ""
    distance_point: str = ""
    units: dict[str, Annotated[str, AfterValidator(_unit)]] = {}
    max_engine_hours: float = Field(50_000, gt=0)
    work_orders: tuple[Literal["repair", "maintenance", "disturbance", "other"], ...] = ("repair",)
    work_order_least_minutes: float = Field(0, ge=0)
    work_order_text_column: Column = "work_desc"
    work_order_values: Columns = {}
    documents: tuple[ReportType, ...] = ()
    document_folder: str = ""

    equipnum: Toa4Key = ""
    toa4_account: str = ""
    apprtype: Toa4Key = ""
    hours_column: Column = ""
    equipment_values: Columns = {}
    oil_point: str = ""
    alarm_levels: dict[Column, float] = Field({"dga_result": 3}, min_length=1)

    @property
    def emaint_target(self) -> str | None:
        return target_name("emaint", self.emaint_account) if self.asset else None

    @property
    def toa4_target(self) -> str | None:
        return target_name("toa4", self.toa4_account) if self.equipnum else None

    @property
    def points(self) -> dict[str, str]:
        """The monitoring point of each meter that has one."""
        named = {
            "hours": self.hours_point,
            "fuel": self.fuel_point,
            "distance": self.distance_point,
        }
        return {meter: point for meter, point in named.items() if point}


class Webhook(_Table):
    user: str = Field(min_length=1)
    url: str = Field(repr=False)
    types: tuple[ReportType, ...] = Field(REPORT_TYPES, min_length=1)
    secret: SecretStr | None = None
    secret_file: Path | None = None
    secret_env: str | None = None
    timeout: float = Field(15, gt=0, le=300)
    ca_file: Path | None = None

    @field_validator("url")
    @classmethod
    def _encrypted(cls, text: str) -> str:
        try:
            url = parse_url(text)
        except InvalidInput as error:
            raise ValueError(error.message) from None
        if url.scheme != "https" and not is_loopback(url):
            raise ValueError("must be https, except on loopback")
        return text

    @model_validator(mode="after")
    def _one_secret(self) -> Self:
        require_one_source("secret", self.secret, self.secret_file, self.secret_env)
        return self


class Config(_Table):
    poll_seconds: float = Field(1, gt=0, le=60)
    lease_seconds: float = Field(30, ge=0.5, le=3600)
    retry_first_seconds: Seconds = 10
    retry_cap_seconds: Seconds = 900
    give_up_days: float = Field(7, gt=0, le=3650)
    results_minutes: float = Field(60, gt=0, le=10080)

    emaint_accounts: dict[Name, EmaintAccount] = {}
    toa4_accounts: dict[Name, Toa4Account] = {}
    defaults: Machine = Machine()
    machines: dict[str, Machine] = {}
    webhooks: dict[Name, Webhook] = {}


class Routes:
    """The settings, checked against each other: what goes where."""

    def __init__(self, settings: Settings) -> None:
        try:
            self.config = config = Config.model_validate(settings.forwarding)
        except ValidationError as error:
            raise settings_error(error, "forwarding") from None
        self.emaint = _targets("emaint", {"": settings.emaint, **config.emaint_accounts})
        self.toa4 = _targets("toa4", {"": settings.toa4, **config.toa4_accounts})
        self.webhooks = _targets("webhook", config.webhooks)
        for key in config.defaults.model_fields_set.intersection(_ONLY_FOR_ONE_MACHINE):
            raise bad_setting(f"defaults.{key}", "belongs to one machine")
        self.machines = {name: self._completed(name, own) for name, own in config.machines.items()}
        listed = self.machines.items()
        _require_distinct("asset", ((name, m.emaint_target, m.asset) for name, m in listed))
        _require_distinct(
            "equipnum", ((name, m.toa4_target, f"{m.apprtype}\n{m.equipnum}") for name, m in listed)
        )

    def _completed(self, name: str, own: Machine) -> Machine:
        given = {key: getattr(own, key) for key in own.model_fields_set}
        machine, table = self.config.defaults.model_copy(update=given), f"machines.{name}"
        if not (machine.asset or machine.equipnum):
            raise bad_setting(table, "set asset, equipnum or both")
        for key in _NEED_AN_ASSET:
            if given.get(key) and not machine.asset:
                raise bad_setting(f"{table}.{key}", "needs asset")
        for key in ("toa4_account", "hours_column", "oil_point"):
            if given.get(key) and not machine.equipnum:
                raise bad_setting(f"{table}.{key}", "needs equipnum")
        if machine.asset and machine.emaint_target not in self.emaint:
            raise bad_setting(table, _no_account("emaint", machine.emaint_account))
        if machine.toa4_target is None:
            return machine
        if machine.toa4_target not in self.toa4:
            raise bad_setting(table, _no_account("toa4", machine.toa4_account))
        apprtype = machine.apprtype or self.toa4[machine.toa4_target].apprtype
        if not apprtype:
            raise bad_setting(f"{table}.apprtype", "set it here, or for the TOA4 account")
        return machine.model_copy(update={"apprtype": apprtype})


def target_name(service: str, account: str) -> str:
    return f"{service}:{account}" if account else service


def bad_setting(key: str, reason: str) -> InvalidInput:
    return InvalidInput(f"Bad setting. forwarding.{key}: {reason}", code="bad_setting")


def _targets(service: str, accounts: Mapping[str, _Account | None]) -> dict[str, _Account]:
    return {target_name(service, name): each for name, each in accounts.items() if each}


def _no_account(service: str, account: str) -> str:
    table = f"forwarding.{service}_accounts.{account}" if account else service
    return f"needs the table [{table}]"


def _require_distinct(key: str, uses: Iterable[tuple[str, str | None, str]]) -> None:
    """Two machines on one meter would push it to the higher of them, for good."""
    first: dict[tuple[str, str], str] = {}
    for name, target, value in uses:
        if target and (other := first.setdefault((target, value.casefold()), name)) != name:
            raise bad_setting(f"machines.{name}.{key}", f"machine {other} has the same")
