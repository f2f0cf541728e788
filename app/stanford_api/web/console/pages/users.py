"""Users and their keys."""

from datetime import timedelta
from typing import Annotated

from fastapi import Depends, Request, Response

from stanford_api.access import users
from stanford_api.access.credentials import FOR_EVER, Lifetime
from stanford_api.web.console.dependencies import Field, Owner, Paging, Tick
from stanford_api.web.console.routing import console_router, redirect
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()


async def _chosen_lifetime(overlap: Tick = False) -> Lifetime:
    return Lifetime(overlap=timedelta(days=1)) if overlap else FOR_EVER


KeyLifetime = Annotated[Lifetime, Depends(_chosen_lifetime)]


@router.get("/access/users")
def users_page(request: Request, store: TheStore, user: Owner, paging: Paging) -> Response:
    return render(request, "users.html", users=paging.cut(users.list_users(store, user)))


@router.post("/access/users")
def add_user(
    request: Request,
    store: TheStore,
    user: Owner,
    name: Field = "",
    password: Field = "",
    is_admin: Tick = False,
) -> Response:
    name, key = users.add_user(store, user, name, is_admin=is_admin, password=password or None)
    notice = Notice(f"{name} has been added.", key=key)
    return redirect(request, notice, "/key", user=name, grant=None if is_admin else 1)


@router.get("/user")
def user_page(request: Request, store: TheStore, user: Owner, name: str = "") -> Response:
    return render(request, "user.html", user=users.describe_user(store, user, name))


@router.post("/user/rotate")
def rotate_user(
    request: Request,
    store: TheStore,
    user: Owner,
    lifetime: KeyLifetime,
    name: str = "",
    password: Field = "",
) -> Response:
    key = users.rotate_user(store, user, name, password=password or None, lifetime=lifetime)
    return redirect(request, Notice(f"{name} has a new key.", key=key), "/key", user=name)


@router.post("/user/remove")
def remove_user(request: Request, store: TheStore, user: Owner, name: str = "") -> Response:
    users.remove_user(store, user, name)
    return redirect(request, Notice(f"{name} has been removed."), "/access/users")
