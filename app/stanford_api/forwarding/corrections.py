"""Withdraws the forwards of a report that is being deleted, or moved to another machine."""

from sqlalchemy import Connection, delete, select, update

from stanford_api.forwarding import stops
from stanford_api.forwarding.queue import is_in_future
from stanford_api.storage.tables.forwarding import DONE, OPEN, SKIPPED, forward_marks, forwards
from stanford_api.storage.tables.reports import files

WITHDRAWN = "Its file was deleted or moved."


def forget_file(connection: Connection, file_number: int) -> list[str]:
    """Call this before the file's row goes. Returns what eMaint or TOA4 already has from it."""
    file = connection.execute(select(files).filter_by(number=file_number)).one()
    of_file = forwards.c.file_number == file_number
    # One that is being sent just now is left to the dispatcher, which tries it no more.
    waiting = update(forwards).where(
        of_file, forwards.c.state.in_(OPEN), ~is_in_future(forwards.c.leased_until)
    )
    ended = waiting.values(
        state=SKIPPED, last_error=WITHDRAWN, next_attempt_at=None, lease=None, leased_until=None
    )
    payloads = connection.scalars(ended.returning(forwards.c.payload)).all()
    marks = [each["mark"] for each in payloads if "mark" in each]
    own_marks = delete(forward_marks).filter_by(machine_id=file.machine_id)
    connection.execute(own_marks.where(forward_marks.c.key.in_(marks)))
    if file.type == "mom":
        markers = {each["marker"] for each in payloads if "marker" in each}
        stops.forget_file(connection, file.machine_id, file.id, markers)
    delivered = select(forwards.c.target, forwards.c.summary).where(
        of_file, forwards.c.state == DONE, forwards.c.kind.not_in(["webhook", "report"])
    )
    rows = connection.execute(delivered.order_by(forwards.c.id))
    return [f"{row.target}: {row.summary}" for row in rows]
