"""What the checks know of the server. Each fact is fetched once, when first wanted."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from urllib.parse import quote

from stanford_api.clients.http import AccessDenied
from stanford_api.conformance import standard
from stanford_api.conformance.exchanges import Exchange, values_anywhere
from stanford_api.conformance.expectations import Failure, Needs, entries, expect_status
from stanford_api.conformance.keys import Credential
from stanford_api.conformance.probe import Probe, TooBig
from stanford_api.conformance.samples import Sample, read_sample
from stanford_api.conformance.standard import Resource
from stanford_api.conformance.target import Target
from stanford_api.errors import InvalidInput

INVENTED = "conformance-no-such-id"
"""Stands for a file, machine, object or organisation that does not exist."""
ANY_ENCODING = "gzip, br, deflate"

_SAMPLES_PER_TYPE = 6
_SPELLING_OF_ONE_VENDOR = "File/V1.0"

Query = Mapping[str, str]


@contextmanager
def relying_on(what: str) -> Iterator[None]:
    """Turn a failure into "not tested", where the fault is another check's to report."""
    try:
        yield
    except Failure as failure:
        raise Needs(f"{what} ({str(failure).rstrip('.')})") from None


def spread(ids: Sequence[str], count: int) -> list[str]:
    """Pick up to `count` ids, evenly from the last to the first."""
    last = len(ids) - 1
    steps = range(count) if ids else ()
    return list(dict.fromkeys(ids[last - step * last // (count - 1)] for step in steps))


def is_version_3_or_later(version: str) -> bool:
    match = re.fullmatch(r"(\d{1,3})(\.\d+)+", version.strip(), re.ASCII)
    return match is not None and int(match[1]) >= 3


class Survey:
    def __init__(self, target: Target, probe: Probe) -> None:
        self.target = target
        self.main = target.keys.main
        self.send = probe.send
        self._lists: dict[tuple[str, Credential], Exchange] = {}
        self._entries: dict[tuple[str, Credential], list[str]] = {}
        self._samples: dict[tuple[str, str], Sample | Failure | TooBig] = {}
        self.spelling = self._find_spelling()

    def _find_spelling(self) -> str:
        statuses = []
        for ending in ("", "/PIN"):
            for spelling in (*standard.SPELLINGS, _SPELLING_OF_ONE_VENDOR):
                statuses.append(self.get(spelling + ending).status)
                if statuses[-1] == 200:
                    return spelling
            if set(statuses) == {401}:
                break
        if 401 in statuses or 403 in statuses:
            raise AccessDenied("The server refused the key. Check STANFORD_KEY and --auth.")
        raise InvalidInput(
            f"There is no File API below {self.target.url}: /File/v0.1 answered {statuses[0]}."
        )

    def get(self, path: str, query: Query | None = None, headers: Query | None = None) -> Exchange:
        return self.send("GET", path, self.main, query, headers)

    def path(self, branch: str, identifier: str | None = None) -> str:
        ending = "" if identifier is None else "/" + quote(identifier, safe="")
        return f"{self.spelling}/{branch}{ending}"

    def path_of(self, resource: Resource, identifier: str = INVENTED) -> str:
        if resource.kind == "sync":
            return self.path(self.sync_branch, identifier)
        if not resource.file_type:
            return {"root": "", "capabilities": "Capabilities"}.get(resource.kind, self.spelling)
        self.require_type(resource.file_type)
        return self.path(resource.file_type, None if resource.is_collection else identifier)

    def real_path_of(self, resource: Resource) -> str:
        if resource.kind not in ("file", "inbox", "sync"):
            return self.path_of(resource)
        known = self.listed(resource.file_type) if resource.file_type else self.machines
        if not known:
            raise Needs(
                f"one {resource.file_type} file" if resource.kind == "file" else "a machine"
            )
        return self.path_of(resource, known[-1])

    @cached_property
    def types(self) -> list[str]:
        """The types that the server offers, or all of the standard's if it will not say."""
        with suppress(Failure):
            return [code.upper() for code in entries(self.get(self.spelling))]
        return [*standard.REPORTS, *standard.INSTRUCTIONS]

    def offered(self, codes: Sequence[str]) -> list[str]:
        return [code for code in codes if code in self.types]

    def require_type(self, file_type: str) -> None:
        if file_type not in self.types:
            raise Needs(f"a server that offers {file_type}")

    def first_offered(self, codes: Sequence[str]) -> str:
        for code in self.offered(codes):
            return code
        raise Needs(f"a server that offers one of {', '.join(codes)}")

    @cached_property
    def capabilities(self) -> Exchange:
        return self.get("Capabilities")

    def capability(self, name: str) -> list[str]:
        """Read values from /Capabilities leniently. Only one check is about its form."""
        with relying_on("an answer from /Capabilities"):
            return values_anywhere(expect_status(self.capabilities, 200).body, name)

    @cached_property
    def versions(self) -> list[str]:
        """The versions from 3.0 on that /Capabilities names, if it can be read at all."""
        with suppress(Needs):
            return list(filter(is_version_3_or_later, self.capability("FileVersion")))
        return []

    @cached_property
    def sync_branch(self) -> str:
        """The sync status's path as this server spells it, so that a slip fails only one check."""
        for machine in self.machines[-1:]:
            for branch in (standard.SYNC, standard.MISSPELT_SYNC):
                if self.get(self.path(branch, machine)).status == 200:
                    return branch
        return standard.SYNC

    def listing(self, file_type: str, credential: Credential | None = None) -> Exchange:
        self.require_type(file_type)
        key = file_type, credential or self.main
        if key not in self._lists:
            self._lists[key] = self.send("GET", self.path(file_type), key[1])
        return self._lists[key]

    def listed(self, file_type: str, credential: Credential | None = None) -> list[str]:
        """Return file ids for a report type, and machine ids for an instruction type."""
        key, reply = (file_type, credential or self.main), self.listing(file_type, credential)
        if key not in self._entries:
            # The standard does not say how a type outside a user's rights is refused.
            is_refused = credential is not None and reply.status in (403, 404)
            with relying_on(f"a readable list of {file_type} {reply.sender}"):
                self._entries[key] = [] if is_refused else entries(reply)
        return self._entries[key]

    @cached_property
    def machines(self) -> list[str]:
        found: dict[str, None] = {}
        for file_type in self.offered(standard.INSTRUCTIONS):
            with suppress(Needs):
                found |= dict.fromkeys(self.listed(file_type))
        return list(found) or sorted({each.machine for each in self.samples() if each.machine})

    def download(
        self,
        file_type: str,
        file_id: str,
        encodings: str = "identity",
        *,
        method: str = "GET",
        credential: Credential | None = None,
    ) -> Exchange:
        path, limit = self.path(file_type, file_id), self.target.max_file_bytes
        headers = {"Accept-Encoding": encodings}
        return self.send(method, path, credential or self.main, headers=headers, limit=limit)

    def sample(self, file_type: str, file_id: str, credential: Credential | None = None) -> Sample:
        """Download and read a file, once. Raises Failure or TooBig."""
        key = file_type, file_id
        if key not in self._samples:
            try:
                self._samples[key] = self._fetch(file_type, file_id, credential)
            except (Failure, TooBig) as problem:
                self._samples[key] = problem
        found = self._samples[key]
        if isinstance(found, Exception):
            raise found
        return found

    def require_small(
        self, file_type: str, file_id: str, credential: Credential | None = None
    ) -> None:
        head = self.download(file_type, file_id, method="HEAD", credential=credential)
        length = head.headers.get("content-length", "")
        if length.isdecimal() and int(length) > self.target.max_file_bytes:
            raise TooBig("a report file within --max-file-mb")

    def _fetch(self, file_type: str, file_id: str, credential: Credential | None) -> Sample:
        self.require_small(file_type, file_id, credential)
        reply = self.download(file_type, file_id, ANY_ENCODING, credential=credential)
        return read_sample(file_type, file_id, expect_status(reply, 200))

    def candidates(self, file_type: str) -> list[str]:
        return spread(self.listed(file_type), _SAMPLES_PER_TYPE)

    def samples(self, *file_types: str) -> Iterator[Sample]:
        """Yield a few files of each type, downloading each only when it is wanted."""
        for file_type in file_types or self.offered(standard.REPORTS):
            candidates = []
            with suppress(Needs):
                candidates = self.candidates(file_type)
            for file_id in candidates:
                with suppress(Failure, TooBig):
                    yield self.sample(file_type, file_id)

    def any_sample(self, *file_types: str) -> Sample:
        for file_type in file_types:
            self.require_type(file_type)
        for sample in self.samples(*file_types):
            return sample
        kind = " or ".join(file_types) or "report"
        raise Needs(f"one {kind} file within --max-file-mb that can be listed and downloaded")

    def search(self, sample: Sample, query: Query) -> tuple[bool, Exchange]:
        """Whether the list that is filtered so holds the file."""
        reply = self.get(self.path(sample.file_type), query)
        return sample.id in entries(reply), reply
