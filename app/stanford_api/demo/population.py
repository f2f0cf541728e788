"""Plays the demo's two weeks through the real services."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from io import BytesIO
from itertools import product

from sqlalchemy import true

from stanford_api.access import grants, machines, organisations, users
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
from stanford_api.messages.generator import generate
from stanford_api.reports.intake import Receipt, take_in
from stanford_api.reports.origin import Origin
from stanford_api.storage.store import Store

_MINUTE = timedelta(minutes=1)

_Event = tuple[datetime, Callable[[], None]]


@dataclass(frozen=True)
class DemoKeys:
    admin: str
    """The key of the user `owner`."""
    owners: dict[str, str]
    users: dict[str, str]
    machines: dict[str, str]
    organisations: dict[str, str]
    """For each BusinessID, the user who holds all types for it and nothing else."""
    reach: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    """For each customer, the `machines` that its key reaches, and any limit on its `types`."""


def populate(store: Store, *, full_size: bool = False) -> DemoKeys:
    """Fill an empty store, before it is served. Without `full_size` a shift has three stems."""
    if users.list_users(store, OPERATOR) or machines.list_machines(store, OPERATOR):
        raise Conflict("The demo needs an empty store", code="not_empty")
    history = History()
    history.pretend(history.at(14, 9))
    keys = _enrol(store)
    for moment, act in sorted(_events(store, history, full_size=full_size), key=lambda e: e[0]):
        history.pretend(moment)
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
            machine: machines.add_machine(store, admin, machine, owner=owner, name=name)
            for owner, owned in fleet.OWNERS.items()
            for machine, name in owned.items()
        },
        organisations={company.business_id: company.user for company in fleet.COMPANIES},
        reach=fleet.reach(),
    )
    owners = {name: _user(store, name) for name in fleet.OWNERS}
    with store.database.write() as connection:
        for grant in fleet.grants():
            grants.add_grant(connection, admin, grant)
        for company, (name, owner) in product(fleet.COMPANIES, owners.items()):
            if not fleet.OWNERS[name].keys().isdisjoint(company.machines):
                organisations.set_name(connection, owner, company.business_id, company.name)
    return keys


def _events(store: Store, history: History, *, full_size: bool) -> Iterator[_Event]:
    for report in reports(history, full_size=full_size):
        yield report.created + 2 * _MINUTE, partial(_upload_report, store, history, report)
    for position, sent in enumerate(INSTRUCTIONS):
        moment = history.at(sent.days_ago, 5) + 5 * position * _MINUTE
        moment = moment if sent.days_ago else history.now - 7 * _MINUTE
        yield moment, partial(_send, store, history, sent, moment)
    for position, machine in enumerate(fleet.MACHINES):
        is_silent = machine == fleet.SILENT_MACHINE
        moment = history.at(7, 18) if is_silent else history.now - (10 + 7 * position) * _MINUTE
        yield moment, partial(_call_in, store, machine)


def _upload_report(store: Store, history: History, report: Written) -> None:
    receipt = _upload(store, report.machine, report.name(), report.content(history))
    if receipt.refused and not report.is_cut_short:
        raise receipt.refused[0].error


def _upload(store: Store, machine: str, name: str, content: bytes) -> Receipt:
    origin = Origin(machine_actor(machine), machine, is_certain=True)
    return take_in(store, Upload(BytesIO(content), name), origin)


def _send(store: Store, history: History, sent: Sent, moment: datetime) -> None:
    upload = Upload(BytesIO(sent.content(moment)), sent.name())
    address = Address(sent.machine, None if sent.machine else sent.sender.business_id)
    with sending.checked(store, upload, [sent.type]) as instruction:
        item_id = sending.send(store, _user(store, sent.sender.user), instruction, address)
    if not (item_id and sent.is_delivered):
        return
    history.pretend(moment + 4 * _MINUTE)
    for machine in [sent.machine] if sent.machine else sent.sender.machines:
        delivery.acknowledge(store, machine, item_id)
        if sent.type == "env":
            answer = generate("ena", machine=machine, created=moment + 3 * _MINUTE)
            _upload(store, machine, f"{sent.site.name}.ena", answer)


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
