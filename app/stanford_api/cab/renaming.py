"""Puts right what the cab took in or refused while it was wrong about its machine's id."""

import logging
import threading

from sqlalchemy import delete, exists, select

from stanford_api.access import machines
from stanford_api.access.actors import OPERATOR, machine_actor
from stanford_api.cab import queue
from stanford_api.cab.recognising import named_machines
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.reader import read_message
from stanford_api.reports import intake, refusals
from stanford_api.reports.origin import Origin
from stanford_api.storage.contents import CONTENT_COLUMNS, content_of
from stanford_api.storage.store import Store
from stanford_api.storage.tables.cab import sent_reports, upstreams
from stanford_api.storage.tables.reports import files
from stanford_api.storage.tables.system import contents

log = logging.getLogger(__name__)


def own_origin(machine_id: str) -> Origin:
    """Return the origin of the files in a cab's export folders."""
    return Origin(machine_actor(machine_id), machine_id, is_certain=True)


def adopt_accepted(store: Store, machine_id: str, refusal_id: str) -> None:
    """Learn from a file that the cab refused as another machine's, and the fleet service took.

    The service then knows this machine as one that reports as the id in that file.
    """
    # What was passed on before stays as it is there: the owner may have deleted it.
    unsent = {each.id for each in queue.waiting(store, machine_id)}
    misjudged = [
        each
        for each in refusals.list_refused(store, OPERATOR, machine_id=machine_id)
        if each.code == "other_machine" and each.id in unsent
    ]
    accepted = next((each for each in misjudged if each.id == refusal_id), None)
    if accepted is None:
        return
    with refusals.reopened(store, accepted) as upload:
        others = set(named_machines(store, upload)) - {machine_id}
    if len(others) == 1:
        machines.set_reports_as(store, OPERATOR, machine_id, others.pop())
        for refused in misjudged:
            intake.retry(store, refused, own_origin(machine_id))


def adopt_misnamed(store: Store, machine_id: str, stopping: threading.Event) -> float:
    """Take over what came under a mistyped id, from the stored bytes: the files may be gone."""
    origin = own_origin(machine_id)
    for rejection in refusals.list_refused(store, OPERATOR):
        was_misjudged = rejection.code == "other_machine" and rejection.machine_id != machine_id
        if was_misjudged and rejection.is_kept:
            intake.retry(store, rejection, origin)
    for former_id in _ids_never_accepted(store, machine_id):
        _adopt_reports(store, former_id, origin)
    stopping.wait()
    return 0


def _ids_never_accepted(store: Store, machine_id: str) -> list[str]:
    """List earlier ids that no fleet service knew. One that it did is a real, other machine."""
    was_answered = exists().where(
        files.c.machine_id == upstreams.c.machine_id, sent_reports.c.file_number == files.c.number
    )
    statement = select(upstreams.c.machine_id).where(
        upstreams.c.machine_id != machine_id, upstreams.c.synchronized_at.is_(None), ~was_answered
    )
    with store.database.read() as connection:
        return list(connection.scalars(statement))


def _adopt_reports(store: Store, former_id: str, origin: Origin) -> None:
    statement = (
        select(files.c.name, files.c.version, *CONTENT_COLUMNS)
        .join_from(files, contents)
        .where(files.c.machine_id == former_id)
        .order_by(files.c.number)
    )
    with store.database.read() as connection:
        reports = connection.execute(statement).all()
    # A report that names the id itself shows that it was no mistake either.
    for row in reports:
        if read_message(store.contents.read(content_of(row)), versions=[row.version]).machine_id:
            return
    for row in reports:
        with store.contents.spooled(content_of(row)) as file:
            intake.take_in(store, Upload(file, row.name), origin)
    for rejection in refusals.list_refused(store, OPERATOR, machine_id=former_id):
        if rejection.is_kept:
            intake.retry(store, rejection, origin)
    with store.database.write() as connection:
        connection.execute(delete(upstreams).where(upstreams.c.machine_id == former_id))
    log.info(
        "Took over the reports of the id %s", former_id, extra={"fields": {"count": len(reports)}}
    )
