"""The `[forwarding]` table, described in docs/reference/forwarding.md and webhooks.md."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)

from stanford_api.clients.accounts import (
    EmaintAccount,
    SettingsTable,
    Toa4Account,
    require_one_source,
)
from stanford_api.clients.http import is_loopback, parse_url
from stanford_api.clients.toa4 import lab_columns
from stanford_api.common.setting_errors import settings_error
from stanford_api.errors import InvalidInput
from stanford_api.forwarding.meters import UNIT_NAMES
from stanford_api.messages.types import REPORT_TYPES
from stanford_api.settings import Settings

_Account = TypeVar("_Account")

_ONLY_FOR_ONE_MACHINE = ("asset", "equipnum")
# Gas runs from 1 to 4, the fluid's quality to 3, and moisture and PCB to 2.
_ALARM_LEVELS = {"dga_result": 3.0, "fq_result": 2.0, "moisture_result": 2.0, "pcb_result": 2.0}
_ALARM_COLUMNS = (*lab_columns.RESULTS, *lab_columns.NUMBERS)
_NEED_AN_ASSET = (
    "emaint_account",
    "hours_point",
    "fuel_point",
    "distance_point",
    "oil_point",
    "work_orders",
    "close_work_orders",
    "documents",
)


def _report_type(text: str) -> str:
    code = text.lower().removeprefix(".")
    if code not in REPORT_TYPES:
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


def _name(text: str) -> str:
    if not re.fullmatch(r"[\w.@-]{1,100}", text):
        raise ValueError("a name holds up to 100 letters, digits and . _ @ -")
    return text


def _toa4_key(text: str) -> str:
    if "*" in text:
        raise ValueError("leave out the *, which TOA4 reads as a wildcard")
    return text


def _list_of(example: str) -> BeforeValidator:
    def require_list(value: object) -> object:
        if not isinstance(value, list | tuple):
            raise ValueError(f"write a list in brackets, such as {example}")
        return value

    return BeforeValidator(require_list)


ReportTypes = Annotated[
    tuple[Annotated[str, AfterValidator(_report_type)], ...], _list_of('["mom"] or ["mom", "hpr"]')
]
StopKinds = Annotated[
    tuple[Literal["repair", "maintenance", "disturbance", "other"], ...],
    _list_of('["repair"] or ["repair", "maintenance"]'),
]
Column = Annotated[str, AfterValidator(_column)]
Columns = dict[Annotated[str, Field(min_length=1), AfterValidator(_column)], str]
Name = Annotated[str, AfterValidator(_name)]
Toa4Key = Annotated[str, AfterValidator(_toa4_key)]
Seconds = Annotated[float, Field(gt=0, le=86400)]


class _Table(SettingsTable):
    model_config = ConfigDict(str_strip_whitespace=True, allow_inf_nan=False)


class Machine(_Table):
    """One machine's table. An empty text turns off what `[forwarding.defaults]` turned on."""

    owner: str | None = None

    asset: str = ""
    emaint_account: str = ""
    hours_point: str = ""
    fuel_point: str = ""
    distance_point: str = ""
    units: dict[str, Annotated[str, AfterValidator(_unit)]] = Field(default_factory=dict)
    max_engine_hours: float = Field(50_000, gt=0)
    work_orders: StopKinds = ("repair",)
    close_work_orders: bool = False
    work_order_least_minutes: float = Field(0, ge=0)
    work_order_text_column: Column = "work_desc"
    work_order_values: Columns = Field(default_factory=dict)
    documents: ReportTypes = ()
    document_folder: str = ""

    equipnum: Toa4Key = ""
    toa4_account: str = ""
    apprtype: Toa4Key = ""
    hours_column: Column = ""
    equipment_values: Columns = Field(default_factory=dict)
    oil_point: str = ""
    alarm_levels: dict[Column, float] = Field(_ALARM_LEVELS, min_length=1)

    @property
    def emaint_target(self) -> str | None:
        return target_name("emaint", self.emaint_account) if self.asset else None

    @property
    def toa4_target(self) -> str | None:
        return target_name("toa4", self.toa4_account) if self.equipnum else None

    @property
    def emaint_destination(self) -> str | None:
        """The account and the asset, as they are stored with what was sent there."""
        return f"{self.emaint_target} {self.asset.casefold()}" if self.asset else None

    @property
    def toa4_destination(self) -> str | None:
        equipment = f"{self.apprtype} {self.equipnum}".casefold()
        return f"{self.toa4_target} {equipment}" if self.equipnum else None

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
    types: ReportTypes = Field(REPORT_TYPES, min_length=1)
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

    emaint_accounts: dict[Name, EmaintAccount] = Field(default_factory=dict)
    toa4_accounts: dict[Name, Toa4Account] = Field(default_factory=dict)
    defaults: Machine = Machine()
    machines: dict[str, Machine] = Field(default_factory=dict)
    webhooks: dict[Name, Webhook] = Field(default_factory=dict)


class Routes:
    """The settings, checked against each other: what goes where."""

    def __init__(self, settings: Settings) -> None:
        try:
            self.config = config = Config.model_validate(settings.forwarding)
        except ValidationError as error:
            raise settings_error(error, "forwarding", model=Config) from None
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

    def doubtful_settings(self) -> Iterator[tuple[str, str]]:
        """Yield each machine with a setting that is allowed, yet unlikely to work, and why."""
        for name, machine in self.machines.items():
            table = f"forwarding.machines.{name}"
            for column in self._unknown_alarm_columns(machine):
                yield name, f"{table}.alarm_levels: TOA4 is not known to have a column {column}."
            for column in (machine.hours_column, *machine.equipment_values):
                if machine.equipnum and column in lab_columns.NUMBERS:
                    message = (
                        f"{table}: {column} is a column of samples, so TOA4 may not keep it "
                        "for equipment. Use one of the equipment's, such as eqp_remarks."
                    )
                    yield name, message

    def _unknown_alarm_columns(self, machine: Machine) -> list[str]:
        if not (machine.oil_point and machine.toa4_target):
            return []
        own = {name.strip().lower() for name in self.toa4[machine.toa4_target].lab_columns.values()}
        return [name for name in machine.alarm_levels if name not in (*_ALARM_COLUMNS, *own)]

    def _completed(self, name: str, own: Machine) -> Machine:
        """Return the machine's table with the defaults filled in, or refuse it."""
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
        for column in self._unknown_alarm_columns(machine):
            close = difflib.get_close_matches(column, _ALARM_COLUMNS, 1, 0.8)
            meant = lab_columns.METALS_BY_ALIAS.get(column) or next(iter(close), None)
            if meant:
                reason = f"TOA4 has no column {column}. Did you mean {meant}?"
                raise bad_setting(f"{table}.alarm_levels", reason)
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
    """Refuse two machines on one asset or item. They would push its meter to the higher one."""
    first: dict[tuple[str, str], str] = {}
    for name, target, value in uses:
        other = first.setdefault((target, value.casefold()), name) if target else name
        if other != name:
            raise bad_setting(f"machines.{name}.{key}", f"machine {other} has the same")
