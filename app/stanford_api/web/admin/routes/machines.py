"""Machines, their owners and their keys."""

from datetime import datetime
from typing import Annotated

from fastapi import Query
from pydantic import Field

from stanford_api.access import machines
from stanford_api.web.admin.fields import Input, Key, Output, Rotation, Segment, Text, Time
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/machines", "Machines")


class Machine(Output):
    id: str
    """Its BaseMachineManufacturerID."""
    owner: str | None
    created_at: datetime
    last_contact_at: datetime | None
    synchronized_at: datetime | None
    """When it last had nothing to send and an empty inbox."""
    has_key: bool
    waiting_instructions: int
    is_silent: bool
    """It has a key, and has not used it for `silent_after_hours`."""


class NewMachine(Input):
    id: Text = Field(examples=["H-101"])
    """Its BaseMachineManufacturerID."""
    owner: Text | None = None
    """For admins only. A machine that an owner adds is theirs."""
    expires_at: Time | None = None
    """When its key stops working."""


class AddedMachine(Key):
    id: str


class Ownership(Input):
    owner: Text | None = Field(examples=["anna"])
    """Null leaves the machine to the admins."""


@router.get("")
def list_machines(store: TheStore, caller: CurrentUser, pager: Paging) -> Page[Machine]:
    """By id."""
    return pager.page_among(machines.list_machines(store, caller), lambda each: each.id, Machine)


@router.post("", status_code=201)
def add_machine(store: TheStore, caller: CurrentUser, new: NewMachine) -> AddedMachine:
    """For admins, and for owners where `owners_add_machines` is set."""
    key = machines.add_machine(store, caller, new.id, owner=new.owner, expires_at=new.expires_at)
    return AddedMachine(id=new.id.strip(), key=key)


@router.get("/{machine_id}")
def get_machine(store: TheStore, caller: CurrentUser, machine_id: Segment) -> Machine:
    return Machine.model_validate(machines.describe_machine(store, caller, machine_id))


@router.delete("/{machine_id}", status_code=204)
def remove_machine(
    store: TheStore,
    caller: CurrentUser,
    machine_id: Segment,
    force: Annotated[bool, Query(description="Even with undelivered instructions.")] = False,
) -> None:
    """For admins only. Its key, grants, assignments and inbox go. Its reports stay."""
    machines.remove_machine(store, caller, machine_id, force=force)


@router.put("/{machine_id}/owner")
def set_machine_owner(
    store: TheStore, caller: CurrentUser, machine_id: Segment, wanted: Ownership
) -> Machine:
    """For admins only. The new owner sees all that the machine has stored.

    If it had another owner, their grants and those of their users go, and so does the machine's
    key, which they may know: rotate it to get a new one. Its inbox must be empty.
    """
    machines.set_owner(store, caller, machine_id, wanted.owner)
    return get_machine(store, caller, machine_id)


@router.post("/{machine_id}/rotate")
def rotate_machine_key(
    store: TheStore, caller: CurrentUser, machine_id: Segment, wanted: Rotation
) -> Key:
    """Give an overlap, so that the machine can go on working until its key is changed."""
    return Key(key=machines.rotate_machine(store, caller, machine_id, lifetime=wanted.lifetime()))
