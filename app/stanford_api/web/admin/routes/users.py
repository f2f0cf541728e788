"""Users, and the outside identities that sign in as them."""

from datetime import datetime

from pydantic import Field

from stanford_api.access import users
from stanford_api.auth import identities
from stanford_api.web.admin.fields import EndTime, Input, Key, Output, Rotation, Segment, Text
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/users", "Users")


class User(Output):
    name: str
    is_admin: bool
    created_by: str | None
    """The machine owner who made this user. Null if an admin did."""
    created_at: datetime
    is_managed: bool
    """Whether you may rotate and remove this user."""
    has_password: bool | None
    """Null for a user who is neither you nor yours to manage."""
    key_expires_at: datetime | None
    """Null if it never does, or as for `has_password`."""


class NewUser(Input):
    name: Text = Field(examples=["north"])
    """An owner's user gets the name `name@owner`."""
    is_admin: bool = False
    """For admins only."""
    password: Text | None = None
    """For admins only. The user gets a key as well."""
    expires_at: EndTime | None = None
    """When the key and the password stop working."""


class AddedUser(Key):
    name: str


class UserRotation(Rotation):
    password: Text | None = None
    """For admins only. Without it the user is left with no password."""


class Identity(Output):
    issuer: str
    subject: str


class NewIdentity(Input):
    issuer: Text = Field(examples=["https://login.example"])
    subject: Text = Field(examples=["248289761001"])


@router.get("")
def list_users(store: TheStore, caller: CurrentUser, pager: Paging) -> Page[User]:
    """By name. An owner sees themselves, their users, and whoever has a grant on their machines."""
    return pager.page_among(users.list_users(store, caller), lambda user: user.name, User)


@router.post("", status_code=201)
def add_user(store: TheStore, caller: CurrentUser, new: NewUser) -> AddedUser:
    """A new user has a key and no rights."""
    name, key = users.add_user(
        store,
        caller,
        new.name,
        is_admin=new.is_admin,
        password=new.password,
        expires_at=new.expires_at,
    )
    return AddedUser(name=name, key=key)


@router.get("/{name}")
def get_user(store: TheStore, caller: CurrentUser, name: Segment) -> User:
    """Names ignore case."""
    return User.model_validate(users.describe_user(store, caller, name))


@router.delete("/{name}", status_code=204)
def remove_user(store: TheStore, caller: CurrentUser, name: Segment) -> None:
    """Their grants and secrets go too, as do the users that they made."""
    users.remove_user(store, caller, name)


@router.post("/{name}/rotate")
def rotate_user_key(
    store: TheStore, caller: CurrentUser, name: Segment, wanted: UserRotation
) -> Key:
    """Replaces all of the user's secrets."""
    lifetime = wanted.lifetime()
    key = users.rotate_user(store, caller, name, password=wanted.password, lifetime=lifetime)
    return Key(key=key)


@router.get("/{name}/identities")
def list_identities(
    store: TheStore, caller: CurrentUser, name: Segment, pager: Paging
) -> Page[Identity]:
    """For admins only. By issuer and subject."""
    links = identities.list_identities(store, caller)
    user = users.describe_user(store, caller, name)
    own = (link for link in links if link.user == user.name)
    return pager.page_among(own, lambda link: [link.issuer, link.subject], Identity)


@router.post("/{name}/identities", status_code=204)
def link_identity(store: TheStore, caller: CurrentUser, name: Segment, new: NewIdentity) -> None:
    """For admins only. Whoever the issuer vouches for as this subject then acts as the user."""
    identities.link_identity(store, caller, name, new.issuer, new.subject)


@router.delete("/{name}/identities", status_code=204)
def unlink_identity(
    store: TheStore, caller: CurrentUser, name: Segment, issuer: Text, subject: Text
) -> None:
    """For admins only."""
    identities.unlink_identity(store, caller, name, issuer, subject)
