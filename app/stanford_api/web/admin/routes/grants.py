"""The access list."""

from datetime import datetime

from pydantic import Field

from stanford_api.access import grants
from stanford_api.web.admin.fields import EndTime, Input, Output, Text, Time
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/grants", "Grants")


class Grant(Output):
    user: str
    machine_id: str
    """`*` for every machine."""
    business_id: str
    """`*` for every organisation."""
    types: list[str]
    """`["*"]` for every type."""
    valid_from: datetime | None
    valid_until: datetime | None
    figures_only: bool


class Rights(Input):
    user: Text = Field(examples=["north"])
    machine_id: Text = Field(examples=["H-101"])
    """`*` for every machine."""
    business_id: Text = Field(examples=["1001"])
    """`*` for every organisation."""
    types: list[Text] = Field(min_length=1, max_length=100, examples=[["hpr", "pin"]])
    """`["*"]` for every type."""


class NewGrant(Rights):
    valid_from: Time | None = None
    valid_until: EndTime | None = None
    """A bare date includes its day."""
    figures_only: bool = False
    """Open the production figures from these types, and no file."""


class Revocation(Rights):
    exact: bool = False
    """Let `*` reach only the grant that has that `*`, and not every machine or organisation."""


class Revoked(Output):
    still_granted_by: list[Grant]
    """Wider grants that still give some of these rights."""


@router.get("")
def list_grants(
    store: TheStore,
    caller: CurrentUser,
    pager: Paging,
    user: Text | None = None,
    machine_id: Text | None = None,
) -> Page[Grant]:
    """By user, machine and organisation. Grants on `*` reach every machine, so all see them."""
    found = grants.list_grants(store, caller, user=user, machine_id=machine_id)
    return pager.page_among(found, _key, Grant)


@router.post("")
def grant_rights(store: TheStore, caller: CurrentUser, new: NewGrant) -> Grant:
    """Granting a right again replaces its terms. Only admins grant on `*` machines."""
    return Grant.model_validate(grants.grant(store, caller, grants.Grant(**new.model_dump())))


@router.post("/revoke")
def revoke_rights(store: TheStore, caller: CurrentUser, rights: Revocation) -> Revoked:
    """Takes these types out of the user's grants, and leaves the other types."""
    unwanted = grants.Grant(rights.user, rights.machine_id, rights.business_id, rights.types)
    wider = grants.revoke(store, caller, unwanted, exact=rights.exact)
    return Revoked(still_granted_by=[Grant.model_validate(each) for each in wider])


def _key(row: grants.Grant) -> list[str]:
    key = [row.user, row.machine_id, row.business_id, str(row.valid_from), str(row.valid_until)]
    return [*key, "figures"] if row.figures_only else key
