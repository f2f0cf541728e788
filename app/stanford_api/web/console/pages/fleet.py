"""The first page: an owner's fleet, a cab's status, or a company's overview."""

from collections.abc import Sequence

from fastapi import Request, Response

from stanford_api.access.actors import User
from stanford_api.access.identifiers import folded
from stanford_api.access.machines import MachineSummary, list_machines
from stanford_api.cab.status import CabStatus, cab_status, refused_here_problem
from stanford_api.production import harvest_jobs, job_figures, periods
from stanford_api.production.queue import count_pending
from stanford_api.storage.store import Store
from stanford_api.web.console.concerns import is_locked_out, list_concerns
from stanford_api.web.console.dependencies import Paged, Paging, SignedIn, Today
from stanford_api.web.console.routing import console_router
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()

_LATEST_JOBS = 5


@router.get("")
def first_page(
    request: Request, store: TheStore, user: SignedIn, paging: Paging, today: Today, find: str = ""
) -> Response:
    pending = count_pending(store, user)
    latest = harvest_jobs.latest_jobs(store, user, _LATEST_JOBS)
    recent, per_machine = periods.recent_production(store, user, today)
    production = {
        "today": today,
        "recent": recent,
        "chart": periods.days_to_chart(store, user, recent),
        "pending": pending,
        "jobs": Paged(latest, 1, has_more=False),
        "totals": job_figures.totals_of(store, user, latest),
    }
    if not request.state.session.is_manager:
        return render(request, "company.html", **production)
    machines = list_machines(store, user)
    found = [each for each in machines if folded(find) in folded(f"{each.name or ''} {each.id}")]
    listed = paging.cut(sorted(found, key=_trouble_first))
    idle = [each.id for each in listed.rows if each.id not in per_machine]
    cab = _cab(store, user, machines)
    return render(
        request,
        "fleet.html",
        cab=cab,
        problems=_problems(cab) if cab else [],
        concerns=list_concerns(store, user, machines),
        machine_count=len(machines),
        machines=listed,
        per_machine=per_machine,
        last_days=periods.last_days_worked(store, user, idle),
        **production,
    )


def _trouble_first(machine: MachineSummary) -> tuple[bool, bool, str]:
    is_well = not (machine.is_silent or is_locked_out(machine))
    return is_well, machine.name is None, folded(machine.name or machine.id)


def _cab(store: Store, user: User, machines: Sequence[MachineSummary]) -> CabStatus | None:
    if store.settings.mode != "local":
        return None
    status = cab_status(store)
    is_theirs = user.is_admin or any(each.id == status.machine_id for each in machines)
    return status if status.machine_id and is_theirs else None


def _problems(cab: CabStatus) -> list[str]:
    """Return the cab's problems, less the refused files, which are a concern of their own."""
    return [each for each in cab.problems if each != refused_here_problem(cab.refused_here)]
