"""The places that reports are collected from."""

from datetime import datetime, timedelta
from typing import Literal

from pydantic import Field, SecretStr

from stanford_api.sources import adding, registry, running
from stanford_api.sources.locations import Kind, Options
from stanford_api.web.admin.fields import Input, Nothing, Output, Segment, Text
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/sources", "Sources")


class Source(Output):
    name: str
    kind: Kind
    location: str
    owner: str | None
    every_seconds: int
    machine: str | None
    senders: list[str]
    state: Literal["new", "ok", "failing", "paused"]
    last_success_at: datetime | None
    last_error: str | None
    """It stays after a success. `state` says whether it still holds."""
    last_error_at: datetime | None
    note: str | None
    """What the last round passed over."""
    reports: int
    """How many new reports it has brought."""
    refused: int
    waiting: int
    """Files or mails that are listed there, and have not come yet."""
    last_report_at: datetime | None


class SourceChange(Input):
    location: Text = Field(examples=["https://files.example.com/Stanford"])
    """A File API's URL, or `imaps://USER@HOST/FOLDER`."""
    secret: SecretStr = Field(max_length=8000)
    """The key or password. It is never shown."""
    every_seconds: int | None = Field(None, ge=1, le=30 * 86400)
    machine: str | None = None
    """For files that name no machine."""
    auth: Literal["basic", "api-key", "bearer"] | None = None
    user: str | None = None
    """The user id, for Basic."""
    allow_http: bool | None = None
    ca_certificate: str | None = None
    """A private authority to trust, as PEM."""
    senders: list[Text] | None = None
    """Mail is taken only from these addresses and `@DOMAIN`s."""
    secret_address: SecretStr | None = None
    """Only mail to this address is taken. It is never shown."""

    def as_source(self, name: str, owner: str | None = None) -> adding.NewSource:
        address = self.secret_address
        return adding.NewSource(
            name,
            self.location,
            owner,
            timedelta(seconds=self.every_seconds) if self.every_seconds else None,
            Options(**self.model_dump(include=set(Options.__annotations__))),
            self.secret.get_secret_value(),
            None if address is None else address.get_secret_value(),
        )


class NewSource(SourceChange):
    name: Text = Field(examples=["komatsu"])
    owner: Text | None = None
    """It delivers to this user's machines. Null means the machines that have no owner."""


class SourceRound(Output):
    reports: int
    """How many new reports the round brought."""
    refused: int
    error: str | None
    """Null if the round succeeded."""
    note: str | None


@router.get("")
def list_sources(store: TheStore, caller: CurrentUser, pager: Paging) -> Page[Source]:
    """By name. An owner sees their own."""
    return pager.page_among(registry.list_sources(store, caller), lambda each: each.name, Source)


@router.post("", status_code=201)
def add_source(store: TheStore, caller: CurrentUser, new: NewSource) -> Source:
    """For admins only. A folder is added only from the command line."""
    added = adding.add_source(store, caller, new.as_source(new.name, new.owner))
    return Source.model_validate(added)


@router.get("/{name}")
def get_source(store: TheStore, caller: CurrentUser, name: Segment) -> Source:
    return Source.model_validate(registry.describe_source(store, caller, name))


@router.put("/{name}")
def change_source(
    store: TheStore, caller: CurrentUser, name: Segment, change: SourceChange
) -> Source:
    """For admins only. What is left out stays, and so does the memory of what was fetched."""
    return Source.model_validate(adding.replace_source(store, caller, change.as_source(name)))


@router.delete("/{name}", status_code=204)
def remove_source(store: TheStore, caller: CurrentUser, name: Segment) -> None:
    """For admins only. The reports that it brought stay."""
    registry.remove_source(store, caller, name)


@router.post("/{name}/run")
def run_source(store: TheStore, caller: CurrentUser, name: Segment, _: Nothing) -> SourceRound:
    """For admins only. Does one round and waits for it, or answers 409 if one is under way."""
    return SourceRound.model_validate(running.run_source(store, caller, name))


@router.post("/{name}/pause")
def pause_source(store: TheStore, caller: CurrentUser, name: Segment, _: Nothing) -> Source:
    """For admins only."""
    registry.pause_source(store, caller, name)
    return get_source(store, caller, name)


@router.post("/{name}/resume")
def resume_source(store: TheStore, caller: CurrentUser, name: Segment, _: Nothing) -> Source:
    """For admins only. A round starts at once."""
    registry.resume_source(store, caller, name)
    return get_source(store, caller, name)
