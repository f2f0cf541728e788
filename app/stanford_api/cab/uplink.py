"""The fleet service's end of a machine's uploads.

A cab works out a report's id from the machine id that it calls by. That may be the id in its
files, where this service knows the machine by another, so ids are translated both ways.
"""

from dataclasses import dataclass, replace

from sqlalchemy import select

from stanford_api.access.actors import machine_actor
from stanford_api.cab import patch_intake, patch_parts
from stanford_api.cab.patch_parts import PatchKey
from stanford_api.errors import Unauthorized
from stanford_api.inbox import delivery
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports.index import file_id
from stanford_api.reports.intake import Receipt, take_in
from stanford_api.reports.origin import Origin
from stanford_api.storage.contents import CONTENT_COLUMNS, content_of
from stanford_api.storage.encodings import Content
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import machines
from stanford_api.storage.tables.reports import files
from stanford_api.storage.tables.system import contents


@dataclass(frozen=True)
class Uplink:
    """One machine that has shown its key. Make it with `open_uplink`."""

    store: Store
    machine_id: str
    called_as: str
    credential_id: int | None = None

    @property
    def origin(self) -> Origin:
        actor = machine_actor(self.machine_id)
        return Origin(actor, self.machine_id, is_certain=True, credential_id=self.credential_id)

    def take_file(self, upload: Upload) -> Receipt:
        return self._with_callers_ids(take_in(self.store, upload, self.origin))

    def has_file(self, report_id: str) -> bool:
        """Whether the report is here. A damaged copy is not, so that the machine mends it."""
        content = self._content(report_id)
        return content is not None and self.store.contents.is_intact(content)

    def patch_progress(self, patch_id: str) -> int:
        return patch_parts.held_bytes(self.store, PatchKey(self.machine_id, patch_id))

    def add_part(self, patch_id: str, start: int, data: bytes) -> int:
        """Keep a part of a patch, and return how many of its bytes are here."""
        key = PatchKey(self.machine_id, patch_id)
        return patch_parts.add_part(self.store, key, start, data, self.origin)

    def finish_patch(self, patch_id: str, start: int, data: bytes, name: str | None) -> Receipt:
        """Take the last part of a patch, and then the file that it makes."""
        key = PatchKey(self.machine_id, patch_id)
        with patch_parts.assembled(self.store, key, start, data) as patch:
            receipt = patch_intake.take_in_patch(
                self.store, patch, name, self.origin, self._content
            )
        return self._with_callers_ids(receipt)

    def end_sync(self, receipt: Receipt) -> bool:
        """Note that this upload was the machine's last, and return whether the sync counted."""
        if receipt.refused:
            return False
        return delivery.note_synchronized(self.store, self.machine_id) is not None

    def _content(self, report_id: str) -> Content | None:
        """Find one of this machine's reports by the id that the caller has for it."""
        if self.called_as == self.machine_id or not report_id.isprintable():
            return patch_intake.own_content(self.store, self.machine_id, report_id)
        # A hash cannot be turned back, so each report of that type is tried.
        file_type = report_id.partition(".")[2]
        own = select(*CONTENT_COLUMNS).join_from(files, contents)
        with self.store.database.read() as connection:
            rows = connection.execute(
                own.where(files.c.machine_id == self.machine_id, files.c.type == file_type)
            ).all()
        for row in rows:
            if file_id(self.called_as, row.sha256, file_type) == report_id:
                return content_of(row)
        return None

    def _with_callers_ids(self, receipt: Receipt) -> Receipt:
        if self.called_as == self.machine_id:
            return receipt
        stored = select(contents.c.sha256, files.c.type).join_from(files, contents)
        accepted = []
        with self.store.database.read() as connection:
            for report in receipt.accepted:
                row = connection.execute(stored.where(files.c.id == report.id)).first()
                accepted.append(
                    replace(report, id=file_id(self.called_as, *row)) if row else report
                )
        return replace(receipt, accepted=accepted)


def open_uplink(
    store: Store, machine_id: str, called_as: str, credential_id: int | None = None
) -> Uplink:
    """Let a machine's key call by the machine's id, or by the id that it reports as.

    Only the second asks the database.
    """
    if called_as != machine_id:
        with store.database.read() as connection:
            reports_as = connection.scalar(select(machines.c.reports_as).filter_by(id=machine_id))
        if called_as != reports_as:
            raise Unauthorized("The key is another machine's")
    return Uplink(store, machine_id, called_as, credential_id)
