"""The standard's retrieval method: list, fetch what has never been fetched, check the numbering."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import product
from pathlib import Path

from stanford_api.clients.errors import ClientError
from stanford_api.clients.stanford import listing, totals
from stanford_api.clients.stanford.client import MAX_FILE_BYTES, StanfordClient
from stanford_api.clients.stanford.download_folder import STATE_FOLDER, DownloadFolder
from stanford_api.clients.stanford.inspection import read_report
from stanford_api.clients.stanford.ledger import Ledger, Wanted, open_ledger
from stanford_api.common import durable
from stanford_api.errors import FILE_FAULTS, StanfordError
from stanford_api.messages.archives.unpack import unpack
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.names import safe_filename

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
class PullResult:
    """What one run did. `pull --json` prints it."""

    saved: list[str] = field(default_factory=list)
    failed: list[Failure] = field(default_factory=list)
    waiting: int = 0
    """Listed at some time and not yet fetched, apart from those that are gone."""
    gone: int = 0
    objects: list[totals.ObjectReport] = field(default_factory=list)


def pull(
    client: StanfordClient, folder: Path, selection: Selection, say: Callable[[str], None]
) -> PullResult:
    """Fetch what the folder has never had. `say` hears the progress."""
    if selection.types:
        types = listing.TypeChoice(selection.types, is_required=True)
    else:
        types = listing.report_types(listing.offered_types(client))
    for warning in types.warnings():
        say(warning)
    state = folder / STATE_FOLDER
    durable.make_folder(state)
    server = client.url.partition("://")[2]
    with open_ledger(state, server, lambda: say("Waiting for another pull to end.")) as ledger:
        return _Run(client, folder, ledger, say).run(types, selection)


class _Run:
    def __init__(
        self, client: StanfordClient, folder: Path, ledger: Ledger, say: Callable[[str], None]
    ) -> None:
        self._client = client
        self._ledger = ledger
        self._say = say
        self._folder = DownloadFolder(folder, ledger.database)
        self._unreadable = folder / STATE_FOLDER / "unreadable"
        self._listed: set[tuple[str, str]] = set()
        self._updated: set[str] = set()
        self._result = PullResult()

    def run(self, types: listing.TypeChoice, selection: Selection) -> PullResult:
        result = self._result
        self._settle()
        for machine, user_id in product(
            selection.machines or _ANY, selection.object_user_ids or _ANY
        ):
            self._list(types, machine, user_id, selection)
        self._fetch_all(self._ledger.wanted())
        left = self._ledger.wanted()
        result.gone = sum(file.is_gone for file in left)
        result.waiting = len(left) - result.gone
        result.objects = totals.object_reports(self._ledger.database, self._updated)
        return result

    def _list(
        self,
        types: listing.TypeChoice,
        machine: str | None,
        user_id: str | None,
        selection: Selection,
    ) -> None:
        found = listing.list_reports(
            self._client,
            types,
            machine=machine,
            object_user_id=user_id,
            start=selection.start,
            end=selection.end,
        )
        with self._ledger.transaction():
            for code, ids in found.ids.items():
                self._listed.update((code, each) for each in ids)
                self._ledger.want(code, ids)
        for code, failure in found.passed_over.items():
            self._say(f"Passing over {code}: {failure}")
        prefix = f"Machine {machine}: " if machine else ""
        for code, failure in found.failed.items():
            self._result.failed.append(Failure(code, None, f"{prefix}{failure}"))
        for line in listing.describe_failures(found.failed, prefix):
            self._say(line)

    def _fetch_all(self, wanted: list[Wanted]) -> None:
        failures = listing.FailureStreak()
        for position, file in enumerate(wanted, 1):
            progress = f"[{position}/{len(wanted)}] {file.type} {file.id[:100]}"
            try:
                self._say(f"{progress}: {self._fetch(file)}")
                failures.reset()
            except (ClientError, *FILE_FAULTS) as error:
                self._note_failure(file, error, progress)
                if failures.is_hopeless_after(error):
                    break
            finally:
                self._settle()

    def _fetch(self, file: Wanted) -> str:
        with self._folder.scratch.open("w+b") as download:
            name = self._client.download(file.type, file.id, download)
            size = download.tell()
        try:
            members = self._stage(file, name)
        except FILE_FAULTS as error:
            durable.make_folder(self._unreadable)
            durable.rename(self._folder.scratch, self._kept_copy(file))
            error.message += f". The reply is kept as {self._kept_copy(file)}"
            raise
        new = []
        with self._ledger.transaction():
            for sha256, safe_name, facts in members:
                if self._folder.enter(sha256, safe_name):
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
        """Unpack and read a download, since some servers hand out the machine's own zip."""
        staged = []
        with self._folder.scratch.open("rb") as download:
            for member in unpack(
                download, name, max_bytes=MAX_FILE_BYTES, max_total_bytes=MAX_FILE_BYTES
            ):
                sha256 = self._folder.stage(member.chunks)
                facts = read_report(self._folder.staged_path(sha256), file.type)
                safe_name = safe_filename(member.name, file.type, fallback=file.id)
                staged.append((sha256, safe_name, facts))
        return staged

    def _note_failure(self, file: Wanted, error: StanfordError, progress: str) -> None:
        is_missing = error.code in listing.MISSING_CODES
        is_gone = is_missing and (file.type, file.id) not in self._listed
        with self._ledger.transaction():
            self._ledger.note_failure(file, is_gone=is_gone)
        # It is asked for on every run, but an alarm that can never be cleared would hide new ones.
        if not (is_gone and file.is_gone):
            reason = "It left the server before it could be fetched." if is_gone else str(error)
            self._result.failed.append(Failure(file.type, file.id, reason))
            self._say(f"{progress} failed. {reason}")

    def _settle(self) -> None:
        self._result.saved += map(str, self._folder.settle())

    def _kept_copy(self, file: Wanted) -> Path:
        identity = json.dumps([self._client.url, file.type, file.id])
        return self._unreadable / hashlib.sha256(identity.encode()).hexdigest()[:16]
