"""Machines, their owners and their keys."""

from datetime import datetime
from typing import Annotated

from fastapi import Query
from pydantic import Field

from stanford_api.access import machines
from stanford_api.cab import pairing
from stanford_api.web.admin.fields import EndTime, Input, Key, Output, Rotation, Segment, Text
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("", "Machines")


class Machine(Output):
    id: str
    """Its BaseMachineManufacturerID."""
    name: str | None
    """What its owner calls it, or else its make and model."""
    model: str | None
    reports_as: str | None
    """The id in its files, where another owner's machine has that id here."""
    owner: str | None
    created_at: datetime
    last_contact_at: datetime | None
    synchronized_at: datetime | None
    """When it last had nothing to send and an empty inbox."""
    has_key: bool
    waiting_instructions: int
    is_silent: bool
    """It has a key, and has not used it for `silent_after_hours`."""
    revoked_key_used_at: datetime | None
    """When a cab last called with a key that no longer works."""


class NewMachine(Input):
    id: Text = Field(examples=["H-101"])
    """Its BaseMachineManufacturerID."""
    owner: Text | None = None
    """For admins only. A machine that an owner adds is theirs."""
    expires_at: EndTime | None = None
    """When its key stops working."""
    name: Text | None = None
    reports_as: Text | None = None
    """The id in its files, where another owner's machine has that id here."""


class AddedMachine(Key):
    id: str


class Ownership(Input):
    owner: Text | None = Field(examples=["anna"])
    """Null leaves the machine to the admins."""
    force: bool = False
    """Even with undelivered instructions, which are then dropped."""
    dry_run: bool = False
    """Say what would happen, and change nothing."""


class TransferredMachine(Machine):
    consequences: list[str]
    """What the change does, or in a dry run would do. For people."""


class MachineName(Input):
    name: Text | None = Field(examples=["Big Komatsu"])
    """With null, its make and model stand in again."""


class ReportsAs(Input):
    reports_as: Text | None = Field(examples=["12345"])
    """The BaseMachineManufacturerID in its files. Null if that is its id here."""


class PairingRequest(Input):
    machine_id: Text | None = None
    """Without it, the code is for any machine of yours that has no cab yet, or is new."""


class PairingCode(Output):
    code: str
    """Shown this once."""
    expires_at: datetime


@router.get("/machines")
def list_machines(store: TheStore, caller: CurrentUser, pager: Paging) -> Page[Machine]:
    """By id."""
    return pager.page_among(machines.list_machines(store, caller), lambda each: each.id, Machine)


@router.post("/machines", status_code=201)
def add_machine(store: TheStore, caller: CurrentUser, new: NewMachine) -> AddedMachine:
    """For admins, and for owners where `owners_add_machines` is set."""
    key = machines.add_machine(store, caller, new.id, **new.model_dump(exclude={"id"}))
    return AddedMachine(id=new.id.strip(), key=key)


@router.get("/machines/{machine_id}")
def get_machine(store: TheStore, caller: CurrentUser, machine_id: Segment) -> Machine:
    return Machine.model_validate(machines.describe_machine(store, caller, machine_id))


@router.delete("/machines/{machine_id}", status_code=204)
def remove_machine(
    store: TheStore,
    caller: CurrentUser,
    machine_id: Segment,
    force: Annotated[bool, Query(description="Even with undelivered instructions.")] = False,
) -> None:
    """For admins only. Its key, grants, assignments and inbox go. Its reports stay."""
    machines.remove_machine(store, caller, machine_id, force=force)


@router.put("/machines/{machine_id}/owner")
def set_machine_owner(
    store: TheStore, caller: CurrentUser, machine_id: Segment, wanted: Ownership
) -> TransferredMachine:
    """For admins only. The new owner sees all that the machine has stored.

    A former owner loses every way in, and the machine loses its key, which they may know.
    """
    transfer = machines.set_owner(store, caller, machine_id, **wanted.model_dump())
    machine = get_machine(store, caller, machine_id)
    return TransferredMachine(**machine.model_dump(), consequences=transfer.describe())


@router.put("/machines/{machine_id}/name")
def name_machine(
    store: TheStore, caller: CurrentUser, machine_id: Segment, wanted: MachineName
) -> Machine:
    machines.name_machine(store, caller, machine_id, wanted.name)
    return get_machine(store, caller, machine_id)


@router.put("/machines/{machine_id}/reports-as")
def set_reports_as(
    store: TheStore, caller: CurrentUser, machine_id: Segment, wanted: ReportsAs
) -> Machine:
    """For admins only."""
    machines.set_reports_as(store, caller, machine_id, wanted.reports_as)
    return get_machine(store, caller, machine_id)


@router.post("/machines/{machine_id}/rotate")
def rotate_machine_key(
    store: TheStore, caller: CurrentUser, machine_id: Segment, wanted: Rotation
) -> Key:
    """Give an overlap, so that the machine can go on working until its key is changed."""
    return Key(key=machines.rotate_machine(store, caller, machine_id, lifetime=wanted.lifetime()))


@router.post("/pairing-codes", status_code=201)
def add_pairing_code(store: TheStore, caller: CurrentUser, wanted: PairingRequest) -> PairingCode:
    """A cab trades the code for a key. A machine's present key works until then."""
    return PairingCode.model_validate(pairing.create_code(store, caller, wanted.machine_id))
