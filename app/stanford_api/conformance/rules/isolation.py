"""Each organisation sees its own files and no others. The files themselves say whose they are."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from stanford_api.conformance.checks import Checks, Failure, Needs, entries, expect
from stanford_api.conformance.keys import Organisation
from stanford_api.conformance.probe import TooBig
from stanford_api.conformance.samples import Sample
from stanford_api.conformance.standard import BUSINESS_ID, END, MACHINE, OBJECT, REPORTS, START
from stanford_api.conformance.survey import Survey, spread
from stanford_api.conformance.timeline import EPOCH, horizon, written

checks = Checks()

_FILES_PER_AUDIENCE = 8
_TRIES_PER_USER_AND_TYPE = 3


@dataclass(frozen=True)
class Pairing:
    """One organisation's user and one file."""

    user: Organisation
    sample: Sample
    is_listed: bool

    @property
    def is_own(self) -> bool:
        return bool(self.user.business_ids & self.sample.business_ids)

    @property
    def is_foreign(self) -> bool:
        return bool(self.sample.business_ids) and not self.is_own

    def story(self, verb: str) -> str:
        owners = ", ".join(sorted(self.sample.business_ids)) or "no organisation"
        user = f"{self.user.credential.label} ({', '.join(sorted(self.user.business_ids))})"
        return f"{user} {verb} {self.sample.id}, which names {owners}."


def organisations(survey: Survey) -> tuple[Organisation, ...]:
    users = survey.target.keys.organisations
    if not users:
        raise Needs("--keys-file with the keys of organisations")
    return users


@lru_cache(maxsize=1)
def pairings(survey: Survey) -> list[Pairing]:
    return [pair for code in survey.offered(REPORTS) for pair in _pairings_of(survey, code)]


def _pairings_of(survey: Survey, file_type: str) -> Iterator[Pairing]:
    """Files are drawn from each set that the same users list, where a leak stands out."""
    users = organisations(survey)
    audiences: dict[str, tuple[Organisation, ...]] = dict.fromkeys(survey.listed(file_type), ())
    for_main = set(audiences)
    for user in users:
        for file_id in survey.listed(file_type, user.credential):
            audiences[file_id] = (*audiences.get(file_id, ()), user)
    groups: dict[tuple[Organisation, ...], list[str]] = {}
    for file_id, audience in audiences.items():
        groups.setdefault(audience, []).append(file_id)
    for audience, ids in groups.items():
        for file_id in spread(ids, _FILES_PER_AUDIENCE):
            with suppress(Failure, TooBig):
                reader = None if file_id in for_main else audience[0].credential
                sample = survey.sample(file_type, file_id, reader)
                if sample.is_whole:
                    yield from (Pairing(user, sample, user in audience) for user in users)


def foreign(survey: Survey) -> list[Pairing]:
    if found := [pair for pair in pairings(survey) if pair.is_foreign]:
        return found
    raise Needs("a report file of an organisation other than one in the keys file")


def _unassigned(survey: Survey) -> list[Pairing]:
    if found := [pair for pair in pairings(survey) if not pair.sample.business_ids]:
        return found
    raise Needs("a report file without a BusinessID")


def _a_few(pairs: list[Pairing]) -> list[Pairing]:
    groups: dict[tuple[Organisation, str], list[Pairing]] = {}
    for pair in pairs:
        groups.setdefault((pair.user, pair.sample.file_type), []).append(pair)
    return [pair for group in groups.values() for pair in group[:_TRIES_PER_USER_AND_TYPE]]


def _expect_unlisted(survey: Survey, pairs: list[Pairing]) -> None:
    for pair in pairs:
        listing = survey.listing(pair.sample.file_type, pair.user.credential)
        expect(not pair.is_listed, pair.story("lists"), listing)


def _expect_refused(survey: Survey, pairs: list[Pairing], method: str) -> None:
    for pair in _a_few(pairs):
        sample, credential = pair.sample, pair.user.credential
        reply = survey.download(sample.file_type, sample.id, method=method, credential=credential)
        # The standard names no status for this.
        expect(400 <= reply.status < 500, pair.story(f"is not refused {method} on"), reply)


@checks.add("isolation.list", "A user lists no file of another organisation.")
def _list(survey: Survey) -> None:
    _expect_unlisted(survey, foreign(survey))


@checks.add("isolation.download", "A user cannot download a file of another organisation.")
def _download(survey: Survey) -> None:
    _expect_refused(survey, foreign(survey), "GET")


@checks.add("isolation.head", "HEAD tells a user nothing of another organisation's file.")
def _head(survey: Survey) -> None:
    _expect_refused(survey, foreign(survey), "HEAD")


@checks.add("isolation.filters", "No parameter brings another organisation's file into a list.")
def _filters(survey: Survey) -> None:
    for pair in {(pair.user, pair.sample.file_type): pair for pair in foreign(survey)}.values():
        sample = pair.sample
        queries = [
            {START: written(EPOCH), END: written(horizon())},
            {BUSINESS_ID: min(sample.business_ids)},
            {MACHINE: sample.machine} if sample.machine else {},
            {OBJECT: min(sample.objects)} if sample.objects else {},
        ]
        for query in filter(None, queries):
            reply = survey.send("GET", survey.path(sample.file_type), pair.user.credential, query)
            if not 400 <= reply.status < 500:
                expect(sample.id not in entries(reply), pair.story("lists"), reply)


@checks.add("isolation.unassigned", "A file without a BusinessID is only for users who see all.")
def _without_business_id(survey: Survey) -> None:
    pairs = _unassigned(survey)
    _expect_unlisted(survey, pairs)
    _expect_refused(survey, pairs, "GET")


@checks.add("isolation.types", "A user cannot download a type of file that is not in their rights.")
def _types(survey: Survey) -> None:
    samples, is_tested = dict.fromkeys(pair.sample for pair in pairings(survey)), False
    for user in survey.target.keys.users:
        listed = {code: set(survey.listed(code, user)) for code in survey.offered(REPORTS)}
        reach = {(s.machine, s.business_ids) for s in samples if s.id in listed[s.file_type]}
        # Files that differ only in type from ones which the user lists.
        alike = {s.file_type: s for s in samples if (s.machine, s.business_ids) in reach}
        for sample in (each for code, each in alike.items() if not listed[code]):
            reply = survey.download(sample.file_type, sample.id, credential=user)
            problem = f"{user.label} lists no {sample.file_type}, but is not refused {sample.id}."
            expect(400 <= reply.status < 500, problem, reply)
            is_tested = True
    if not is_tested:
        raise Needs("a user in the keys file who holds some types of report and not others")


@checks.add("isolation.own", "A user can download the files that they list.")
def _own(survey: Survey) -> None:
    pairs = [pair for pair in pairings(survey) if pair.is_own and pair.is_listed]
    if not pairs:
        raise Needs("an organisation's user who lists a file of its own")
    for pair in _a_few(pairs):
        sample, credential = pair.sample, pair.user.credential
        reply = survey.download(sample.file_type, sample.id, "gzip", credential=credential)
        expect(reply.status == 200, pair.story("cannot download"), reply)


@checks.add("isolation.shared", "A file that names several organisations is there for all of them.")
def _shared(survey: Survey) -> None:
    own = [pair for pair in pairings(survey) if pair.is_own]
    # A user's rights show only in what else they list.
    types = {(pair.user, pair.sample.file_type) for pair in own if pair.is_listed}
    machines = {(pair.user, pair.sample.machine) for pair in own if pair.is_listed}
    entitled: dict[Sample, list[Pairing]] = {}
    for pair in own:
        sample = pair.sample
        if (pair.user, sample.file_type) in types and (pair.user, sample.machine) in machines:
            entitled.setdefault(sample, []).append(pair)
    shared = [
        pair
        for sample, pairs in entitled.items()
        if len({each.user.business_ids & sample.business_ids for each in pairs}) > 1
        for pair in pairs
    ]
    if not shared:
        raise Needs("a report file that names two organisations of the keys file")
    for pair in shared:
        listing = survey.listing(pair.sample.file_type, pair.user.credential)
        expect(pair.is_listed, pair.story("does not list"), listing)


@checks.add("isolation.wildcard", "A user with the wildcard sees the files of every organisation.")
def _wildcard(survey: Survey) -> None:
    for_main = {code: set(survey.listed(code)) for code in survey.offered(REPORTS)}
    seen = {pair.sample for pair in pairings(survey)}
    seen = {sample for sample in seen if sample.id in for_main[sample.file_type]}
    # Only the wildcard opens a file without a BusinessID.
    machines = {sample.machine for sample in seen if not sample.business_ids}
    pairs = [
        pair for pair in pairings(survey) if pair.is_listed and pair.sample.machine in machines
    ]
    if not pairs:
        raise Needs("a main user who sees a machine's files both with and without a BusinessID")
    for pair in pairs:
        sample = pair.sample
        # Asked again, since the file may have arrived between the two users' lists.
        if sample not in seen:
            is_listed, reply = survey.search(sample, {})
            expect(is_listed, f"Unlike the main user, {pair.story('lists')}", reply)
