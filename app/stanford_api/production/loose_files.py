"""Figures from files that no installation has. They go by the same rules, in a temporary store."""

import hashlib
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from pydantic import ByteSize
from sqlalchemy import insert

from stanford_api.access.rights import ANY
from stanford_api.common.folder_walk import files_under
from stanford_api.common.times import now
from stanford_api.errors import FILE_FAULTS, InvalidInput, UnsupportedType
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.deliveries import reports_in
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.reader import read_message
from stanford_api.production.parsing.report import ParsedReport
from stanford_api.production.queue import Claim
from stanford_api.production.records import KIND_OF_TYPE
from stanford_api.production.storing import Storing
from stanford_api.reports.index import file_id
from stanford_api.settings import Settings
from stanford_api.storage.store import Store
from stanford_api.storage.tables.production import readings

_UNKNOWN_MACHINE = "unknown"


@dataclass(frozen=True)
class Remark:
    source: str
    text: str
    is_fault: bool = False
    """The file may hold figures, and they are missing."""


@contextmanager
def read_loose_files(paths: Sequence[Path]) -> Iterator[tuple[Store, list[Remark]]]:
    """Yield a store with these files' figures. It is deleted afterwards."""
    for path in paths:
        if not path.exists():
            raise InvalidInput(f"There is no file or folder {path}", code="unreadable")
    with tempfile.TemporaryDirectory(prefix="stanford-") as folder:
        # The user's own settings could point at a real database.
        settings = Settings.model_construct(data_dir=Path(folder), min_free_space=ByteSize(0))
        with Store(settings) as store:
            yield store, _LooseFiles(store, paths).read()


class _LooseFiles:
    """Goes through the files twice, since one file can tell which machine another is from."""

    def __init__(self, store: Store, paths: Sequence[Path]) -> None:
        self._store = store
        self._paths = paths
        self._remarks: list[Remark] = []
        self._unread: dict[tuple[str, int], tuple[str, MessageFacts]] = {}
        self._digests: set[str] = set()
        self._machines: dict[str, str] = {}
        self._started_at = now()

    def read(self) -> list[Remark]:
        files = dict.fromkeys(files_under(self._paths))
        for visit in (self._identify, self._count):
            for path in files:
                self._each_message(path, visit)
        return list(dict.fromkeys(self._remarks))

    def _each_message(
        self, path: Path, visit: Callable[[tuple[str, int], Iterable[bytes]], None]
    ) -> None:
        limit = self._store.settings.max_report_size
        with self._remarking(str(path)), path.open("rb") as file:
            for number, member in enumerate(reports_in(Upload(file, path.name), max_bytes=limit)):
                is_own = member.name is None or member.name in path.name
                source = str(path) if is_own else f"{path}, {member.name}"
                with self._remarking(source):
                    visit((source, number), member.chunks)

    @contextmanager
    def _remarking(self, source: str) -> Iterator[None]:
        try:
            yield
        except FILE_FAULTS as fault:
            # A folder or zip may hold notes and pictures, but a named file is meant to count.
            is_stray = isinstance(fault, UnsupportedType) and Path(source) not in self._paths
            text = f"Skipped. {fault}" if is_stray else str(fault)
            self._remarks.append(Remark(source, text, is_fault=not is_stray))
        except OSError as error:
            self._remarks.append(Remark(source, f"Cannot be read: {error.strerror}", True))

    def _identify(self, place: tuple[str, int], chunks: Iterable[bytes]) -> None:
        digest = hashlib.sha256()

        def hashed() -> Iterator[bytes]:
            for chunk in chunks:
                digest.update(chunk)
                yield chunk

        facts = read_message(hashed())
        if facts.machine_id:
            self._machines |= dict.fromkeys(facts.machine_keys, facts.machine_id)
        if facts.type in KIND_OF_TYPE and digest.hexdigest() not in self._digests:
            self._digests.add(digest.hexdigest())
            self._unread[place] = digest.hexdigest(), facts

    def _count(self, place: tuple[str, int], chunks: Iterable[bytes]) -> None:
        if place not in self._unread:
            return
        digest, facts = self._unread.pop(place)
        key = next(iter(facts.machine_keys), _UNKNOWN_MACHINE)
        machine_id = facts.machine_id or self._machines.get(key, key)
        claim = Claim(
            number=len(self._digests) - len(self._unread),
            id=file_id(machine_id, digest, facts.type),
            machine_id=machine_id,
            type=facts.type,
            created_at=facts.created_at or self._started_at,
            received_at=self._started_at,
            attempt=1,
        )
        described = [
            replace(each, business_id=None) if each.business_id == ANY else each
            for each in facts.objects
        ]
        with self._store.scratch.spool() as spool:
            report = ParsedReport(claim.kind, spool)
            report.read(chunks)
            with self._store.database.write() as connection:
                connection.execute(insert(readings), asdict(claim))
            for _ in Storing(self._store.database, claim, report).steps(described):
                pass
        self._remarks += (Remark(place[0], each) for each in (*facts.warnings, *report.warnings))
