"""Machines, their keys and their owners."""

from stanford_api.access import machines
from stanford_api.access.users import list_users
from stanford_api.reports import statistics
from stanford_api.web.console.pages.fleet import CHART_DAYS
from stanford_api.web.console.pages.users import chosen_lifetime
from stanford_api.web.console.visit import Action, Done, Notice, Page, Section, Visit


def machines_page(visit: Visit) -> Page:
    listed = visit.paged_list(machines.list_machines(visit.store, visit.user))
    return Page("machines.html", machines=listed, owners=_possible_owners(visit))


def machine_page(visit: Visit) -> Page:
    store, user, machine_id = visit.store, visit.user, visit.query.get("id", "")
    days = statistics.last_days(CHART_DAYS)
    return Page(
        "machine.html",
        machine=machines.describe_machine(store, user, machine_id),
        days=days,
        counts=statistics.files_per_machine_and_day(store, user, [machine_id], days)[machine_id],
        owners=_possible_owners(visit),
    )


def add_machine(visit: Visit) -> Done:
    machine_id, owner = visit.form.get("id").strip(), visit.form.get("owner") or None
    key = machines.add_machine(visit.store, visit.user, machine_id, owner=owner)
    notice = Notice(f"{machine_id} has been added.", key=key)
    return Done(visit.url("/key", machine=machine_id), notice)


def rotate_machine(visit: Visit) -> Done:
    machine_id, lifetime = visit.query.get("id", ""), chosen_lifetime(visit)
    key = machines.rotate_machine(visit.store, visit.user, machine_id, lifetime=lifetime)
    notice = Notice(f"{machine_id} has a new key.", key=key)
    return Done(visit.url("/key", machine=machine_id), notice)


def set_owner(visit: Visit) -> Done:
    machine_id, owner = visit.query.get("id", ""), visit.form.get("owner") or None
    lost_key = machines.set_owner(visit.store, visit.user, machine_id, owner)
    text = f"{owner} now owns {machine_id}." if owner else f"{machine_id} now has no owner."
    if lost_key:
        text += " Its old key has stopped working. Make a new one, and put it in the cab."
    return Done(visit.url("/machine", id=machine_id), Notice(text))


def remove_machine(visit: Visit) -> Done:
    machine_id = visit.query.get("id", "")
    machines.remove_machine(
        visit.store, visit.user, machine_id, force=bool(visit.form.get("force"))
    )
    return Done(visit.url("/access/machines"), Notice(f"{machine_id} has been removed."))


def _possible_owners(visit: Visit) -> list[str]:
    if not visit.user.is_admin:
        return []
    return [user.name for user in list_users(visit.store, visit.user) if user.created_by is None]


SECTION = Section(
    {"/access/machines": machines_page, "/machine": machine_page},
    {
        "/access/machines": Action(add_machine, machines_page),
        "/machine/rotate": Action(rotate_machine, machine_page),
        "/machine/owner": Action(set_owner, machine_page),
        "/machine/remove": Action(remove_machine, machine_page),
    },
)
