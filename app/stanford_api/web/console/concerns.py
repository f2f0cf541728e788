"""What needs an owner's attention, each with the page that deals with it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from urllib.parse import urlencode

from stanford_api.access.actors import User
from stanford_api.access.machines import MachineSummary
from stanford_api.cab.status import has_fleet_service
from stanford_api.common.text import counted
from stanford_api.forwarding.queue import count_forwards
from stanford_api.forwarding.setup import setup_problems
from stanford_api.production.harvest_jobs import count_jobs
from stanford_api.reports.catalog import FileQuery, count_files
from stanford_api.reports.objects import ObjectQuery
from stanford_api.reports.refusals import count_refused
from stanford_api.sources.registry import list_sources
from stanford_api.storage.store import Store

_MAX_NAMED = 3


@dataclass(frozen=True)
class Concern:
    headline: str
    explanation: str
    path: str


def list_concerns(store: Store, user: User, machines: Sequence[MachineSummary]) -> list[Concern]:
    """List the concerns, beginning with those that keep reports from arriving."""
    return [
        *_machines(store, machines),
        *_sources(store, user),
        *_losses(store, user),
        *_unassigned(store, user),
        *_integrations(store, user),
    ]


def is_locked_out(machine: MachineSummary) -> bool:
    """Whether the last call from its cab came with a key that no longer works."""
    refused_at = machine.revoked_key_used_at
    return refused_at is not None and refused_at > (machine.last_contact_at or machine.created_at)


def _machines(store: Store, machines: Sequence[MachineSummary]) -> Iterator[Concern]:
    locked_out = [each for each in machines if is_locked_out(each)]
    if locked_out:
        headline = f"{counted(len(locked_out), 'cab')} with an old key"
        explanation = f"Nothing comes from {_named(locked_out)} until you pair it again."
        yield Concern(headline, explanation, _machine_path(locked_out))
    silent = [each for each in machines if each.is_silent and not is_locked_out(each)]
    if silent:
        hours = store.settings.silent_after_hours
        explanation = f"No contact with {_named(silent)} for over {hours:g} hours."
        yield Concern(counted(len(silent), "silent machine"), explanation, _machine_path(silent))


def _sources(store: Store, user: User) -> Iterator[Concern]:
    failing = [each.name for each in list_sources(store, user, failing_only=True)]
    if failing:
        explanation = f"Nothing comes from {_listed(failing)}."
        yield Concern(counted(len(failing), "failing source"), explanation, "/sources")


def _losses(store: Store, user: User) -> Iterator[Concern]:
    refused = count_refused(store, user)
    if refused:
        explanation = "Arrived, but could not be taken in."
        yield Concern(counted(refused, "refused file"), explanation, "/files/refused")
    gaps = count_jobs(store, user, ObjectQuery(only_gaps=True))
    if gaps:
        explanation = "Some stems or loads have not arrived."
        yield Concern(f"{counted(gaps, 'job')} with gaps", explanation, "/jobs?show=gaps")


def _unassigned(store: Store, user: User) -> Iterator[Concern]:
    if has_fleet_service(store):
        return
    unassigned = count_jobs(store, user, ObjectQuery(only_unassigned=True))
    if unassigned:
        explanation = "Say which company the work was for."
        yield Concern(counted(unassigned, "unassigned job"), explanation, "/jobs?show=unassigned")
        return
    files = count_files(store, user, FileQuery(only_unassigned=True))
    if files:
        explanation = "No company gets them."
        yield Concern(counted(files, "unassigned file"), explanation, "/files?show=unassigned")


def _integrations(store: Store, user: User) -> Iterator[Concern]:
    problems = [each for each in setup_problems(store, user) if each.kind != "no_table"]
    if problems:
        headline = counted(len(problems), "integration problem")
        yield Concern(headline, "Something is set up that cannot work.", "/forwarding")
    for state, explanation in (
        ("parked", "Will not be tried again until you say so."),
        ("held", "Waiting for you to say whether to send it."),
    ):
        count = count_forwards(store, user, state=state)
        if count:
            headline = counted(count, f"{state} message")
            yield Concern(headline, explanation, f"/forwarding?state={state}")


def _named(machines: Sequence[MachineSummary]) -> str:
    return _listed([each.name or each.id for each in machines])


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MAX_NAMED]) + (" and others" if names[_MAX_NAMED:] else "")


def _machine_path(machines: Sequence[MachineSummary]) -> str:
    return "/#machines" if machines[1:] else "/machine?" + urlencode({"id": machines[0].id})
