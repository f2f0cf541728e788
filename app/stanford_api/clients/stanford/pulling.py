"""The standard's retrieval method: list, fetch what has never been fetched, check the numbering."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import product
from pathlib import Path

from stanford_api.clients.errors import ClientError, GiveUp, TryAgain
from stanford_api.clients.http import AccessDenied, Unreachable, UntrustedServer
from stanford_api.clients.stanford import totals
from stanford_api.clients.stanford.client import MAX_FILE_BYTES, StanfordClient
from stanford_api.clients.stanford.download_folder import STATE_FOLDER, Shelf
from stanford_api.clients.stanford.inspection import read_report
from stanford_api.clients.stanford.ledger import Ledger, Wanted, open_ledger
from stanford_api.common import durable
from stanford_api.errors import FILE_FAULTS, StanfordError
from stanford_api.messages.archives.unpack import unpack
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.names import safe_filename
from stanford_api.messages.types import REPORT_TYPES

_STANDARD_TYPES = ("hpr", "hqc", "fpr", "fqc", "bpr", "mom")
_NOT_OFFERED = ("http_403", "http_404", "http_405", "http_501")
_OUT_OF_REACH = (Unreachable, AccessDenied, UntrustedServer)
_FAILURES_IN_A_ROW = 10
_ANY: Sequence[str | None] = (None,)


@dataclass(frozen=True)
class Selection:
    """What to list. Nothing chosen means everything, which is how late files are found."""

    types: Sequence[str] = ()
    machines: Sequence[str] = ()
    object_user_ids: Sequence[str] = ()
    start: datetime | None = None
    end: datetime | None = None


@dataclass(frozen=True)
class Failure:
    type: str
    id: str | None
    """None when it was the listing that failed."""
    reason: str


@dataclass
class Outcome:
    saved: list[str] = field(default_factory=list)
    failed: list[Failure] = field(default_factory=list)
    waiting: int = 0
    """Listed at some time and not yet fetched, apart from those that are gone."""
    gone: int = 0
    objects: list[totals.ObjectReport] = field(default_factory=list)


def pull(
    client: StanfordClient, folder: Path, selection: Selection, say: Callable[[str], None]
) -> Outcome:
    types = selection.types or _offered_types(client)
    state = folder / STATE_FOLDER
    durable.make_folder(state)
    server = client.url.partition("://")[2]
    with open_ledger(state, server, lambda: say("Waiting for another pull to end.")) as ledger:
        return _Run(client, folder, ledger, say).run(types, selection)


def _offered_types(client: StanfordClient) -> Sequence[str]:
    try:
        offered = client.file_types()
    except GiveUp as error:
        if error.code not in _NOT_OFFERED:
            raise
        offered = []
    return [code for code in REPORT_TYPES if code in offered] or _STANDARD_TYPES


class _Run:
    def __init__(
        self, client: StanfordClient, folder: Path, ledger: Ledger, say: Callable[[str], None]
    ) -> None:
        self._client = client
        self._ledger = ledger
        self._say = say
        self._shelf = Shelf(folder, ledger.database)
        self._unreadable = folder / STATE_FOLDER / "unreadable"
        self._listed: set[tuple[str, str]] = set()
        self._updated: set[str] = set()
        self._outcome = Outcome()

    def run(self, types: Sequence[str], selection: Selection) -> Outcome:
        outcome = self._outcome
        self._settle()
        for machine, user_id in product(
            selection.machines or _ANY, selection.object_user_ids or _ANY
        ):
            self._list(types, machine, user_id, selection)
        self._fetch_all(self._ledger.wanted())
        left = self._ledger.wanted()
        outcome.gone = sum(file.is_gone for file in left)
        outcome.waiting = len(left) - outcome.gone
        outcome.objects = totals.object_reports(self._ledger.database, self._updated)
        return outcome

    def _list(
        self, types: Sequence[str], machine: str | None, user_id: str | None, selection: Selection
    ) -> None:
        errors: dict[str, ClientError] = {}
        for code in types:
            try:
                ids = self._client.file_ids(
                    code,
                    machine=machine,
                    object_user_id=user_id,
                    start=selection.start,
                    end=selection.end,
                )
            except _OUT_OF_REACH:
                raise
            except ClientError as error:
                errors[code] = error
                continue
            self._listed.update((code, each) for each in ids)
            with self._ledger.transaction():
                self._ledger.want(code, ids)
        # Some servers refuse the types that a user has no right to, where others list nothing.
        may_pass_over = not selection.types and len(errors) < len(types)
        reasons: dict[str, list[str]] = {}
        for code, failure in errors.items():
            if may_pass_over and failure.code in _NOT_OFFERED:
                self._say(f"Passing over {code}: {failure}")
            else:
                reason = f"Machine {machine}: {failure}" if machine else str(failure)
                self._outcome.failed.append(Failure(code, None, reason))
                reasons.setdefault(reason, []).append(code)
        for reason, codes in reasons.items():
            self._say(f"Cannot list {', '.join(codes)}. {reason}")

    def _fetch_all(self, wanted: list[Wanted]) -> None:
        failures_in_a_row = 0
        for position, file in enumerate(wanted, 1):
            progress = f"[{position}/{len(wanted)}] {file.type} {file.id[:100]}"
            try:
                self._say(f"{progress}: {self._fetch(file)}")
                failures_in_a_row = 0
            except (ClientError, *FILE_FAULTS) as error:
                self._note_failure(file, error, progress)
                failures_in_a_row += isinstance(error, TryAgain)
                if isinstance(error, _OUT_OF_REACH) or failures_in_a_row == _FAILURES_IN_A_ROW:
                    break
            finally:
                self._settle()

    def _fetch(self, file: Wanted) -> str:
        with self._shelf.scratch.open("w+b") as download:
            name = self._client.download(file.type, file.id, download)
            size = download.tell()
        try:
            members = self._stage(file, name)
        except FILE_FAULTS as error:
            durable.make_folder(self._unreadable)
            self._shelf.scratch.replace(self._kept_copy(file))
            error.message += f". The reply is kept as {self._kept_copy(file)}"
            raise
        new = []
        with self._ledger.transaction():
            for sha256, safe_name, facts in members:
                if self._shelf.enter(sha256, safe_name):
                    new.append(facts)
                    self._updated.update(
                        totals.count_in(self._ledger.database, facts) if facts else ()
                    )
            self._ledger.note_fetched(file)
        self._kept_copy(file).unlink(missing_ok=True)
        if not new:
            return "the same as a file saved before"
        return f"{size:,} bytes" + (", whose numbers could not be counted" if None in new else "")

    def _stage(self, file: Wanted, name: str | None) -> list[tuple[str, str, MessageFacts | None]]:
        """Some servers hand out the zip that the machine wrote."""
        staged = []
        with self._shelf.scratch.open("rb") as download:
            for member in unpack(
                download, name, max_bytes=MAX_FILE_BYTES, max_total_bytes=MAX_FILE_BYTES
            ):
                sha256 = self._shelf.stage(member.chunks)
                facts = read_report(self._shelf.staged_path(sha256), file.type)
                safe_name = safe_filename(member.name, file.type, fallback=file.id)
                staged.append((sha256, safe_name, facts))
        return staged

    def _note_failure(self, file: Wanted, error: StanfordError, progress: str) -> None:
        is_missing = error.code in ("http_403", "http_404", "http_410")
        is_gone = is_missing and (file.type, file.id) not in self._listed
        with self._ledger.transaction():
            self._ledger.note_failure(file, is_gone=is_gone)
        # It is asked for on every run, but an alarm that can never be cleared would hide new ones.
        if not (is_gone and file.is_gone):
            reason = "It left the server before it could be fetched." if is_gone else str(error)
            self._outcome.failed.append(Failure(file.type, file.id, reason))
            self._say(f"{progress} failed. {reason}")

    def _settle(self) -> None:
        self._outcome.saved += map(str, self._shelf.settle())

    def _kept_copy(self, file: Wanted) -> Path:
        identity = json.dumps([self._client.url, file.type, file.id])
        return self._unreadable / hashlib.sha256(identity.encode()).hexdigest()[:16]
