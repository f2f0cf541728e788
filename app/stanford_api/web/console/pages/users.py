"""Users and their keys."""

from datetime import timedelta

from stanford_api.access import users
from stanford_api.access.credentials import FOR_EVER, Lifetime
from stanford_api.errors import NotFound
from stanford_api.web.console.visit import Action, Done, Notice, Page, Section, Visit

_OVERLAP = Lifetime(overlap=timedelta(days=1))


def chosen_lifetime(visit: Visit) -> Lifetime:
    return _OVERLAP if visit.form.get("overlap") else FOR_EVER


def users_page(visit: Visit) -> Page:
    return Page("users.html", users=visit.paged_list(users.list_users(visit.store, visit.user)))


def user_page(visit: Visit) -> Page:
    name = visit.query.get("name", "")
    for user in users.list_users(visit.store, visit.user):
        if user.name == name:
            return Page("user.html", user=user)
    raise NotFound(f"There is no user {name}", code="unknown_user")


def add_user(visit: Visit) -> Done:
    form = visit.form
    name, key = users.add_user(
        visit.store,
        visit.user,
        form.get("name"),
        is_admin=bool(form.get("is_admin")),
        password=form.get("password") or None,
    )
    location = visit.url("/key", user=name, grant=None if form.get("is_admin") else 1)
    return Done(location, Notice(f"{name} has been added.", key=key))


def rotate_user(visit: Visit) -> Done:
    name, password = visit.query.get("name", ""), visit.form.get("password") or None
    key = users.rotate_user(
        visit.store, visit.user, name, password=password, lifetime=chosen_lifetime(visit)
    )
    return Done(visit.url("/key", user=name), Notice(f"{name} has a new key.", key=key))


def remove_user(visit: Visit) -> Done:
    name = visit.query.get("name", "")
    users.remove_user(visit.store, visit.user, name)
    return Done(visit.url("/access/users"), Notice(f"{name} has been removed."))


SECTION = Section(
    {"/access/users": users_page, "/user": user_page},
    {
        "/access/users": Action(add_user, users_page),
        "/user/rotate": Action(rotate_user, user_page),
        "/user/remove": Action(remove_user, user_page),
    },
)
