"""The first page: what needs attention, and how each machine is doing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from urllib.parse import urlencode

from fastapi import Request, Response

from stanford_api.access.actors import User
from stanford_api.access.machines import MachineSummary, list_machines
from stanford_api.cab.status import CabStatus, cab_status, refused_here_problem
from stanford_api.common.text import counted
from stanford_api.forwarding.queue import count_forwards
from stanford_api.reports import statistics
from stanford_api.reports.catalog import FileQuery, count_files
from stanford_api.reports.objects import ObjectQuery, count_objects, list_objects
from stanford_api.reports.refusals import count_refused
from stanford_api.storage.store import Store
from stanford_api.web.console.dependencies import Owner, Paging
from stanford_api.web.console.routing import console_router
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()

CHART_DAYS = 14

_MAX_NAMED = 3


@dataclass(frozen=True)
class Concern:
    headline: str
    explanation: str
    path: str


@router.get("")
def fleet_page(
    request: Request, store: TheStore, user: Owner, paging: Paging, find: str = ""
) -> Response:
    machines = list_machines(store, user)
    wanted = find.strip().casefold()
    found = [machine for machine in machines if wanted in machine.id.casefold()]
    listed = paging.cut(sorted(found, key=lambda machine: not machine.is_silent))
    days = statistics.last_days(CHART_DAYS)
    shown_ids = [machine.id for machine in listed.rows]
    cab = _cab(store, user, machines)
    return render(
        request,
        "fleet.html",
        cab=cab,
        problems=_problems(cab) if cab else [],
        concerns=[*_silence(store, machines), *_unassigned(store, user), *_losses(store, user)],
        machine_count=len(machines),
        machines=listed,
        days=days,
        totals=statistics.files_per_day(store, user, days),
        per_machine=statistics.files_per_machine_and_day(store, user, shown_ids, days),
    )


def _cab(store: Store, user: User, machines: Sequence[MachineSummary]) -> CabStatus | None:
    if store.settings.mode != "local":
        return None
    status = cab_status(store)
    is_theirs = user.is_admin or any(each.id == status.machine_id for each in machines)
    return status if status.machine_id and is_theirs else None


def _problems(cab: CabStatus) -> list[str]:
    """Refused files have a card of their own."""
    return [each for each in cab.problems if each != refused_here_problem(cab.refused_here)]


def _silence(store: Store, machines: Sequence[MachineSummary]) -> Iterator[Concern]:
    silent = [machine.id for machine in machines if machine.is_silent]
    if not silent:
        return
    names = ", ".join(silent[:_MAX_NAMED]) + (" and others" if silent[_MAX_NAMED:] else "")
    yield Concern(
        f"{counted(len(silent), 'silent machine')}",
        f"No contact with {names} for over {store.settings.silent_after_hours:g} hours.",
        "/machine?" + urlencode({"id": silent[0]}) if len(silent) == 1 else "/#machines",
    )


def _unassigned(store: Store, user: User) -> Iterator[Concern]:
    if count := count_files(store, user, FileQuery(only_unassigned=True)):
        can_assign = list_objects(store, user, ObjectQuery(only_unassigned=True), limit=1)
        yield Concern(
            counted(count, "unassigned file"),
            "Say which organisation the work was for." if can_assign else "No object is named.",
            "/objects?show=unassigned" if can_assign else "/files?show=unassigned",
        )


def _losses(store: Store, user: User) -> Iterator[Concern]:
    if count := count_refused(store, user):
        explanation = "Arrived, but could not be taken in."
        yield Concern(counted(count, "refused file"), explanation, "/files/refused")
    if count := count_objects(store, user, ObjectQuery(only_gaps=True)):
        headline, url = f"{counted(count, 'object')} with gaps", "/objects?show=gaps"
        yield Concern(headline, "Some stems or loads have not arrived.", url)
    for state, explanation in (
        ("parked", "Will not be tried again until you say so."),
        ("held", "Waiting for you to say whether to send it."),
    ):
        if count := count_forwards(store, user, state=state):
            url = f"/forwarding?state={state}"
            yield Concern(counted(count, f"{state} forward"), explanation, url)
