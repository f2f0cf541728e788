"""Whole reports, as eMaint documents."""

import re
from collections.abc import Iterator

from sqlalchemy import Connection, select

from stanford_api import audit
from stanford_api.clients.emaint import MAX_DOCUMENT_BYTES
from stanford_api.clients.errors import GiveUp
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.drafts import Draft, Source, mark
from stanford_api.forwarding.leases import Outcome
from stanford_api.storage.contents import CONTENT_COLUMNS, content_of
from stanford_api.storage.encodings import Content
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import HELD, SKIPPED
from stanford_api.storage.tables.reports import files
from stanford_api.storage.tables.system import contents

KIND = "document"


def plan(connection: Connection, target: str, asset: str, source: Source) -> Iterator[Draft]:
    # Not the file's own name, which may hold a landowner's.
    label = re.sub(r"[^A-Za-z0-9-]+", "_", asset)[:40]
    name = f"{label}_{source.created_at:%Y-%m-%d}_{source.id}"
    if mark(connection, source.machine_id, f"document {source.id}"):
        yield Draft(target, KIND, name, {"name": name})
    else:
        yield Draft(target, KIND, name, state=SKIPPED, reason="It was queued before.")


def send(attempt: Attempt) -> Outcome:
    claim, machine, store = attempt.claim, attempt.machine, attempt.store
    if claim.doubts:
        return Outcome(
            HELD,
            "eMaint's reply was lost, and its API cannot search for a document. "
            "Look for it in eMaint: drop this if it is there, and retry if not.",
        )
    content = stored_content(store, claim.file_number)
    is_packed = content.size > MAX_DOCUMENT_BYTES
    if is_packed and content.gzip_size > MAX_DOCUMENT_BYTES:
        raise GiveUp(
            f"Even gzipped the file has {content.gzip_size:,} bytes; "
            f"eMaint takes {MAX_DOCUMENT_BYTES:,}."
        )
    data = b"".join(store.contents.read(content, "gzip" if is_packed else "identity"))
    # Apart from the upload, so that a login which fails leaves no doubt.
    attempt.emaint.login()
    with attempt.unrepeatable():
        document_id = attempt.emaint.upload_document(
            claim.payload["name"] + (".gz" if is_packed else ""),
            data,
            description=f"StanForD report of asset {machine.asset}",
            folder=machine.document_folder or None,
        )
    sent = audit.Event(
        "forward.document", "local:forwarding", claim.machine_id, claim.file_id, claim.target
    )
    return Outcome(
        receipt=f"document {document_id}", also=lambda connection: audit.record(connection, sent)
    )


def stored_content(store: Store, file_number: int | None) -> Content:
    stored = select(*CONTENT_COLUMNS).join_from(files, contents)
    with store.database.read() as connection:
        row = connection.execute(stored.where(files.c.number == file_number)).first()
    if row is None:
        raise GiveUp("The file is no longer stored.")
    return content_of(row)
