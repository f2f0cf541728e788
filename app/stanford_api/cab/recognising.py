"""Tells a report from the other things that lie in an export folder."""

import re
from contextlib import ExitStack

from stanford_api.errors import UnsupportedType
from stanford_api.messages.archives.decompress import GZIP_MAGIC
from stanford_api.messages.archives.mails import is_mail
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.archives.zips import ZIP_MAGICS
from stanford_api.messages.names import is_named_as_report
from stanford_api.messages.reader import UnknownMessage
from stanford_api.messages.types import NAMESPACE, TYPES
from stanford_api.reports.staging import Refusal, StagedReport, Stager
from stanford_api.storage.store import Store

HEAD_BYTES = 16 * 1024

# The roots of the reports that version 0.1.0 took in.
_FIRST_ROOTS = re.compile(
    rb"[<:]((Total)?HarvestedProduction|(Forwarded|FelledBunched)Production|OperationalMonitoring"
    rb"|(Harvesting|Forwarding)QualityControl|ObjectGeographicalReport)\s"
)
_ENDS_EARLY = ("truncated", "empty")
_FAULTS_OF_REPORTS = (
    "unsupported_version",
    "other_machine",
    "other_owner",
    "no_machine",
    "several_machines",
)


def may_hold_report(head: bytes) -> bool:
    """Whether a file that starts like this is StanForD, packed, or a saved mail."""
    # Without its zero bytes, UTF-16 reads as ASCII.
    return _is_packed(head) or is_mail(head) or NAMESPACE.encode() in head.replace(b"\0", b"")


def was_passed_over(head: bytes) -> bool:
    """Whether a file that starts like this is StanForD of a type that version 0.1.0 ignored."""
    text = head.replace(b"\0", b"")
    is_envelope = TYPES["env"].root.encode() in text
    return NAMESPACE.encode() in text and (is_envelope or not _FIRST_ROOTS.search(text))


def is_worth_listing(refusal: Refusal, upload: Upload) -> bool:
    """Whether a refused file may be a report. An instruction or a photograph is nobody's loss."""
    if is_named_as_report(refusal.name or upload.name):
        return True
    if isinstance(refusal.error, UnsupportedType):
        return isinstance(refusal.error, UnknownMessage)
    if refusal.error.code == "no_attachment":
        return False
    if refusal.error.code in _FAULTS_OF_REPORTS:
        return True
    upload.file.seek(0)
    # With no name, the fault is the archive's own, and what it holds is unknown.
    return refusal.name is None or not _is_packed(upload.file.read(4))


def is_unfinished(refused: list[Refusal], upload: Upload) -> bool:
    """Whether a refused file looks as if it is still being written."""
    if any(refusal.error.code in _ENDS_EARLY for refusal in refused):
        return True
    # Windows sets a file's length before it copies, so the end is zeros until then.
    upload.file.seek(max(upload.size() - 64, 0))
    return not upload.file.read().strip(b"\0")


def named_machines(store: Store, upload: Upload) -> list[str]:
    """Return the machine id in each report of an upload that has one."""
    with ExitStack() as cleanup:
        read = (
            each
            for each in Stager.of(store.settings, store.scratch).stage(upload, cleanup)
            if isinstance(each, StagedReport)
        )
        return [each.facts.machine_id for each in read if each.facts.machine_id]


def _is_packed(head: bytes) -> bool:
    return head.startswith((GZIP_MAGIC, *ZIP_MAGICS))
