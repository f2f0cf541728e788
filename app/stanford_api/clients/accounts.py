"""The `[emaint]` and `[toa4]` settings. Every command imports this, so the clients load late."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from stanford_api.common.text_files import decode_text
from stanford_api.errors import InvalidInput

if TYPE_CHECKING:
    from stanford_api.clients.emaint import EmaintClient
    from stanford_api.clients.toa4 import Toa4Client


def require_one_source(
    name: str, value: SecretStr | None, file: Path | None, variable: str | None
) -> None:
    """Raise ValueError unless a secret is set as exactly one of NAME, NAME_file and NAME_env."""
    if sum(source is not None for source in (value, file, variable)) != 1:
        raise ValueError(f"set exactly one of {name}, {name}_file and {name}_env")


def read_secret(name: str, value: SecretStr | None, file: Path | None, variable: str | None) -> str:
    """Fetch a secret when it is needed, so that other commands run without access to it."""
    if file is not None:
        try:
            secret = decode_text(file.expanduser().read_bytes()).strip()
        except OSError as error:
            raise InvalidInput(f"Cannot read {name}_file {file}: {error.strerror}.") from None
        except InvalidInput:
            raise InvalidInput(f"{name}_file {file} is not a text file.") from None
        problem = f"{name}_file {file} is empty."
    elif variable is not None:
        secret = os.environ.get(variable, "").strip("\r\n")
        # Not named, since people put the secret itself here by mistake.
        problem = f"The variable that {name}_env names is not set."
    else:
        secret = value.get_secret_value() if value else ""
        problem = f"{name} is empty."
    if not secret:
        raise InvalidInput(problem)
    return secret


class SettingsTable(BaseModel):
    """A table of the settings, in which an id may be written as a bare number."""

    model_config = ConfigDict(
        extra="forbid", hide_input_in_errors=True, frozen=True, coerce_numbers_to_str=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _keep_spelling(cls, value: object, info: ValidationInfo) -> object:
        # A number from the settings file knows its spelling. One from JSON has lost it.
        if type(value) is float and cls.model_fields[str(info.field_name)].annotation is not float:
            raise ValueError('write it in quotes, since 17.10 without them is read as "17.1"')
        return value


class _Account(SettingsTable):
    url: str = Field(description="The server, as https://HOST. There is no default.")
    username: str = Field(min_length=1, description="The login.")
    password: SecretStr | None = Field(None, description="The password itself.")
    password_file: Path | None = Field(None, description="A file that holds the password.")
    password_env: str | None = Field(None, description="A variable that holds the password.")
    timeout: float = Field(30, gt=0, le=3600, description="Seconds of silence before a call fails.")
    ca_file: Path | None = Field(None, description="A private authority to trust, as PEM.")

    @field_validator("url")
    @classmethod
    def _usable_url(cls, url: str) -> str:
        from stanford_api.clients.http import parse_url

        try:
            return str(parse_url(url))
        except InvalidInput as error:
            raise ValueError(error.message) from None

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        require_one_source("password", self.password, self.password_file, self.password_env)
        return self

    def _read_password(self, table: str) -> str:
        return read_secret(
            f"{table}.password", self.password, self.password_file, self.password_env
        )


class EmaintAccount(_Account):
    user_agent: str = Field("STANFORD", min_length=1, description="The name a token is bound to.")
    data_format: Literal["json", "xml"] = Field("json", description="The reply format to ask for.")
    allowed_hosts: tuple[str, ...] = Field(
        (), description="Further hosts that a login may be sent on to. `*` is a wildcard."
    )
    dotted_times: bool = Field(False, description="Write close and sign times as T06.30.00.000Z.")

    def client(self) -> "EmaintClient":
        from stanford_api.clients.emaint import EmaintClient

        return EmaintClient(
            self.url,
            self.username,
            self._read_password("emaint"),
            user_agent=self.user_agent,
            data_format=self.data_format,
            allowed_hosts=self.allowed_hosts,
            dotted_times=self.dotted_times,
            timeout=self.timeout,
            ca_file=self.ca_file,
        )


class Toa4Account(_Account):
    apprtype: str | None = Field(None, description="The apparatus type, where none is given.")
    tank: str = Field("MAIN", min_length=1, description="The tank, where none is given.")
    lab_columns: dict[str, str] = Field(
        default_factory=dict, description="A lab's column headings, each with its TOA4 name."
    )
    norms_command: str = Field("export_norms", description="The command that exports norms.")

    @field_validator("norms_command")
    @classmethod
    def _plain_command(cls, command: str) -> str:
        if not re.fullmatch(r"\w+(/\w+)*", command):
            raise ValueError('write only the command\'s name, such as "export_norms"')
        return command

    def client(self) -> "Toa4Client":
        from stanford_api.clients.toa4 import Toa4Client

        return Toa4Client(
            self.url,
            self.username,
            self._read_password("toa4"),
            norms_command=self.norms_command,
            timeout=self.timeout,
            ca_file=self.ca_file,
        )
