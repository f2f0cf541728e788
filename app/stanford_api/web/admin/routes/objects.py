"""Harvesting objects, and how complete they are."""

from datetime import datetime
from typing import Annotated

from fastapi import Query
from pydantic import Field, model_validator

from stanford_api.errors import NotFound
from stanford_api.reports import objects
from stanford_api.web.admin.fields import Output, Segment, Text
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/objects", "Objects")


class NumberRange(Output):
    """Stem or load numbers, both ends included."""

    first: int
    last: int

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: object) -> object:
        return {"first": value[0], "last": value[1]} if isinstance(value, tuple) else value


class HarvestObject(Output):
    id: str
    machine_id: str
    user_id: str | None
    """Its ObjectUserID."""
    name: str | None
    contract_number: str | None
    business_id: str | None
    """From the newest file, or else from an assignment."""
    assignment_id: int | None = Field(validation_alias="rule_id")
    stems: list[NumberRange]
    missing_stems: list[NumberRange]
    loads: list[NumberRange]
    missing_loads: list[NumberRange]
    is_closed: bool
    last_received_at: datetime


@router.get("")
def list_objects(
    store: TheStore,
    caller: CurrentUser,
    pager: Paging,
    machine_id: Text | None = None,
    user_id: Annotated[Text | None, Query(description="An ObjectUserID.")] = None,
    only_gaps: Annotated[bool, Query(description="Only with missing stems or loads.")] = False,
    only_unassigned: bool = False,
    search: Annotated[Text | None, Query(description="Part of its name or ids.")] = None,
) -> Page[HarvestObject]:
    """By id, so that an object keeps its place when a report arrives."""
    query = objects.ObjectQuery(
        machine_id=machine_id,
        user_id=user_id,
        only_gaps=only_gaps,
        only_unassigned=only_unassigned,
        text=search,
        after_id=pager.last_key,
    )
    found = objects.list_objects(store, caller, query, by_id=True, limit=pager.rows_wanted)
    return pager.page(found, lambda each: each.id, HarvestObject)


@router.get("/{object_id}")
def get_object(store: TheStore, caller: CurrentUser, object_id: Segment) -> HarvestObject:
    for found in objects.list_objects(store, caller, objects.ObjectQuery(id=object_id)):
        return HarvestObject.model_validate(found)
    raise NotFound(f"There is no object {object_id}", code="unknown_object")
