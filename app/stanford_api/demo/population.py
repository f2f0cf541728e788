"""Plays the demo's two weeks through the real services."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from io import BytesIO

from sqlalchemy import true

from stanford_api.access import grants, machines, users
from stanford_api.access.actors import OPERATOR, User, machine_actor
from stanford_api.audit.activity import Activity
from stanford_api.demo import fleet
from stanford_api.demo.history import History
from stanford_api.demo.instructions import INSTRUCTIONS, Sent
from stanford_api.demo.reports import Written, reports
from stanford_api.errors import Conflict
from stanford_api.inbox import delivery, sending
from stanford_api.inbox.recipients import Address
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports.intake import take_in
from stanford_api.reports.origin import Origin
from stanford_api.storage.store import Store

_MINUTE = 1 / 1440


@dataclass(frozen=True)
class DemoKeys:
    admin: str
    """The key of the user `owner`."""
    owners: dict[str, str]
    users: dict[str, str]
    machines: dict[str, str]
    organisations: dict[str, str]
    """For each BusinessID, the user who holds all types for it and nothing else."""


def populate(store: Store) -> DemoKeys:
    """Fill an empty store, before it is served."""
    if users.list_users(store, OPERATOR) or machines.list_machines(store, OPERATOR):
        raise Conflict("The demo needs an empty store", code="not_empty")
    history = History()
    history.pretend(days_ago=14)
    keys = _enrol(store)
    for days_ago, act in sorted(_events(store, history), key=lambda event: -event[0]):
        history.pretend(days_ago)
        act()
    history.rewrite(store)
    return keys


def _enrol(store: Store) -> DemoKeys:
    chosen = store.settings.owner_key
    admin_key = users.create_first_user(store) or (chosen and chosen.get_secret_value().strip())
    if not admin_key:
        raise Conflict("The demo needs a store that has never been served", code="not_empty")
    admin = _user(store, users.FIRST_USER)
    customers = [*(company.user for company in fleet.COMPANIES), fleet.HUB]
    keys = DemoKeys(
        admin=admin_key,
        owners=dict(users.add_user(store, admin, name) for name in fleet.OWNERS),
        users=dict(users.add_user(store, admin, name) for name in customers),
        machines={
            machine: machines.add_machine(store, admin, machine, owner=owner)
            for owner, owned in fleet.OWNERS.items()
            for machine in owned
        },
        organisations={company.business_id: company.user for company in fleet.COMPANIES},
    )
    with store.database.write() as connection:
        for grant in fleet.grants():
            grants.add_grant(connection, admin, grant)
    return keys


def _events(store: Store, history: History) -> list[tuple[float, Callable[[], None]]]:
    """How many days ago, and what happened."""
    events: list[tuple[float, Callable[[], None]]] = []
    for report in reports():
        events.append((report.days_ago - 12 * _MINUTE, partial(_upload, store, history, report)))
    for sent in INSTRUCTIONS:
        events.append((sent.days_ago, partial(_send, store, history, sent)))
    for position, machine in enumerate(fleet.MACHINES):
        days_ago = 6 if machine == fleet.SILENT_MACHINE else (10 + 7 * position) * _MINUTE
        events.append((days_ago, partial(_call_in, store, machine)))
    return events


def _upload(store: Store, history: History, report: Written) -> None:
    created = history.moment(report.days_ago)
    upload = Upload(BytesIO(report.content(created)), report.name(created))
    receipt = take_in(store, upload, Origin(machine_actor(report.machine), report.machine, True))
    if receipt.refused and not report.is_cut_short:
        raise receipt.refused[0].error


def _send(store: Store, history: History, sent: Sent) -> None:
    upload = Upload(BytesIO(sent.content(history.moment(sent.days_ago))), sent.name())
    address = Address(sent.machine, None if sent.machine else sent.sender.business_id)
    with sending.checked(store, upload, [sent.type]) as instruction:
        item_id = sending.send(store, _user(store, sent.sender.user), instruction, address)
    if item_id and sent.is_delivered:
        history.pretend(sent.days_ago - 4 * _MINUTE)
        for machine in [sent.machine] if sent.machine else sent.sender.machines:
            delivery.acknowledge(store, machine, item_id)


def _call_in(store: Store, machine: str) -> None:
    activity = Activity(store)
    activity.note_contact(machine)
    activity.flush()
    # One machine has never been up to date, so that an empty sync status can be seen too.
    if machine != "F-102":
        delivery.note_synchronized(store, machine)


def _user(store: Store, name: str) -> User:
    with store.database.read() as connection:
        return users.find_user(connection, name, true())
