"""Whole reports, as eMaint documents."""

import re
from collections.abc import Iterator

from sqlalchemy import Connection

from stanford_api import audit
from stanford_api.clients.emaint import MAX_DOCUMENT_BYTES
from stanford_api.clients.errors import GiveUp
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.leases import SendResult
from stanford_api.forwarding.new_forwards import NewForward, SourceReport, mark, stored_report
from stanford_api.storage.tables.forwarding import HELD, SKIPPED

KIND = "document"


def plan(
    connection: Connection, target: str, asset: str, source: SourceReport
) -> Iterator[NewForward]:
    # It is never given the file's own name, which may hold a landowner's.
    label = re.sub(r"[^A-Za-z0-9-]+", "_", asset)[:40]
    name = f"{label}_{source.created_at:%Y-%m-%d}_{source.id}"
    key = f"document {source.id}"
    if mark(connection, source.machine_id, key):
        yield NewForward(target, KIND, name, {"name": name, "mark": key})
    else:
        yield NewForward(target, KIND, name, state=SKIPPED, reason="It was queued before.")


def send(attempt: Attempt) -> SendResult:
    claim, machine, store = attempt.claim, attempt.machine, attempt.store
    if claim.doubts:
        return SendResult(
            HELD,
            "eMaint's reply was lost, and its API cannot search for a document. "
            "Look for it in eMaint: drop this if it is there, and retry if not.",
        )
    _, content = stored_report(store, claim.file_number)
    is_packed = content.size > MAX_DOCUMENT_BYTES
    if is_packed and content.gzip_size > MAX_DOCUMENT_BYTES:
        raise GiveUp(
            f"Even gzipped the file has {content.gzip_size:,} bytes; "
            f"eMaint takes {MAX_DOCUMENT_BYTES:,}."
        )
    data = b"".join(store.contents.read(content, "gzip" if is_packed else "identity"))
    # Done before the upload, so that a failed login cannot pass for a lost reply.
    attempt.emaint.login()
    with attempt.at_most_once():
        document_id = attempt.emaint.upload_document(
            claim.payload["name"] + (".gz" if is_packed else ""),
            data,
            description=f"StanForD report of asset {machine.asset}",
            folder=machine.document_folder or None,
        )
    sent = audit.Event(
        "forward.document", "local:forwarding", claim.machine_id, claim.file_id, claim.target
    )
    return SendResult(
        receipt=f"document {document_id}",
        remember=lambda connection: audit.record(connection, sent),
    )
