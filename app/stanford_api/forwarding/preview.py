"""What a file would cause if it arrived now. Nothing is kept, and no target is called."""

import hashlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import Connection, or_, select

from stanford_api.access.rights import ANY, has_right
from stanford_api.common.times import format_instant, now
from stanford_api.forwarding import webhooks, work_orders
from stanford_api.forwarding.config import Routes, Webhook
from stanford_api.forwarding.new_forwards import NewForward, SourceReport
from stanford_api.forwarding.planner import judged, plan_for_machine
from stanford_api.forwarding.recipients import Recipients
from stanford_api.messages.archives.unpack import Member
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.deliveries import reports_in
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.monitoring import read_monitoring
from stanford_api.messages.reader import MessageReader
from stanford_api.messages.types import REPORT_TYPES
from stanford_api.reports.index import file_id
from stanford_api.reports.origin import Origin, machine_of
from stanford_api.reports.sharing import Assignments
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import users
from stanford_api.storage.tables.forwarding import HELD, PENDING, SKIPPED
from stanford_api.storage.tables.reports import files

_ACTIONS = {PENDING: "send", HELD: "hold", SKIPPED: "skip"}


@dataclass(frozen=True)
class PreviewLine:
    file_id: str
    machine_id: str
    target: str
    kind: str
    action: str
    """send, hold or skip."""
    summary: str
    reason: str | None
    details: dict[str, Any]


@dataclass
class Preview:
    lines: list[PreviewLine] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def preview(store: Store, upload: Upload, origin: Origin) -> Preview:
    routes, found = Routes(store.settings), Preview()
    members = reports_in(
        upload,
        max_bytes=store.settings.max_report_size,
        max_depth=store.settings.max_xml_depth,
        spooler=store.scratch.spooled,
    )
    with closing(members):
        for member in members:
            _add_report(store, routes, member, origin, found)
    return found


def _add_report(
    store: Store, routes: Routes, member: Member, origin: Origin, found: Preview
) -> None:
    settings, sha256 = store.settings, hashlib.sha256()
    reader = MessageReader(
        types=REPORT_TYPES, versions=settings.file_versions, max_depth=settings.max_xml_depth
    )

    def read_along() -> Iterator[bytes]:
        for chunk in member.chunks:
            sha256.update(chunk)
            reader.feed(chunk)
            yield chunk

    monitoring = read_monitoring(read_along())
    facts = reader.close()
    with store.database.write(dry_run=True) as connection:
        machine_id = machine_of(connection, facts, origin)
        report_id = file_id(machine_id, sha256.hexdigest(), facts.type)
        source = SourceReport(report_id, machine_id, facts.type, facts.created_at or now())
        allowed = Recipients(connection)
        planned = list(_announcements(connection, allowed.working_webhooks(routes), source, facts))
        machine = routes.machines.get(machine_id)
        if machine is None:
            found.notes.append(f"Machine {machine_id} has no table under [forwarding.machines].")
        elif reason := allowed.why_stopped(machine_id, machine):
            found.notes.append(reason)
        else:
            work_orders.require_few(machine, monitoring)
            for forward in plan_for_machine(connection, machine, source, monitoring):
                planned.append(judged(connection, machine_id, machine, forward))
        if connection.scalar(select(files.c.id).where(files.c.id == report_id)):
            reason = (
                "The file is stored already, so importing it adds nothing. See `forward resend`."
            )
            planned = [replace(each, state=SKIPPED, reason=reason) for each in planned]
    for each in planned:
        what = (each.target, each.kind, _ACTIONS[each.state], each.summary, each.reason)
        found.lines.append(PreviewLine(report_id, machine_id, *what, each.payload))


def _announcements(
    connection: Connection, hooks: dict[str, Webhook], source: SourceReport, facts: MessageFacts
) -> Iterator[NewForward]:
    audience = Assignments.of(connection, source.machine_id).audience(facts.objects, source.type)
    organisations = {ANY, *audience.named, *audience.assigned}
    may_see = or_(
        *(has_right(users.c.id, source.machine_id, to, source.type) for to in organisations)
    )
    for target, hook in hooks.items():
        user_id = connection.scalar(select(users.c.id).where(webhooks.belongs_to(hook), may_see))
        if user_id is not None and source.type in hook.types:
            yield webhooks.announcement(target, hook, source, user_id, format_instant(now()))
