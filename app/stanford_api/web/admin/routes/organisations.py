"""Names for BusinessIDs. Each owner has their own."""

from pydantic import Field

from stanford_api.access import organisations
from stanford_api.web.admin.fields import Input, Output, Segment, Text
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/organisations", "Organisations")


class Organisation(Output):
    business_id: str
    name: str


class OrganisationName(Input):
    name: Text | None = Field(examples=["North Forest"])
    """Null takes the name away."""


@router.get("")
def list_organisations(store: TheStore, caller: CurrentUser, pager: Paging) -> Page[Organisation]:
    """Those that you have named, by BusinessID. An admin gets the owners' names too."""
    names = organisations.organisation_names_of(store, caller)
    named = (Organisation(business_id=each, name=name) for each, name in names.items())
    return pager.page_among(named, lambda each: each.business_id, Organisation)


@router.put("/{business_id}", status_code=204)
def name_organisation(
    store: TheStore, caller: CurrentUser, business_id: Segment, wanted: OrganisationName
) -> None:
    """The name is for people to read, and gives nobody a right."""
    organisations.name_organisation(store, caller, business_id, wanted.name)
