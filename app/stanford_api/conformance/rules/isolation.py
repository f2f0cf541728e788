"""Each organisation sees its own files and no others.

Any leak fails a check. To pass one, a file must be hidden for the right reason, so each check also
needs a control: something alike that the same request does reach.
"""

from stanford_api.conformance.checks import Checks
from stanford_api.conformance.expectations import Needs, entries, expect
from stanford_api.conformance.keys import Credential, Organisation
from stanford_api.conformance.pairings import Pairing, control_for, foreign, pairings, report_types
from stanford_api.conformance.samples import Sample
from stanford_api.conformance.standard import BUSINESS_ID, END, INSTRUCTIONS, MACHINE, OBJECT, START
from stanford_api.conformance.survey import Survey
from stanford_api.conformance.timeline import EPOCH, horizon, written

checks = Checks()

_TRIES_PER_USER_AND_TYPE = 3
_NO_CONTROL = (
    "a user who can reach files of their own, of the hidden file's type and from its machine. "
    "Otherwise it may be hidden for another reason"
)


def _a_few(survey: Survey, pairs: list[Pairing]) -> list[Pairing]:
    """Choose a few for each user and type, and first those that have a control."""
    groups: dict[tuple[Organisation, str], list[Pairing]] = {}
    for pair in sorted(pairs, key=lambda pair: control_for(survey, pair) is None):
        groups.setdefault((pair.user, pair.sample.file_type), []).append(pair)
    return [pair for group in groups.values() for pair in group[:_TRIES_PER_USER_AND_TYPE]]


def _expect_listing(survey: Survey, pair: Pairing, *, is_wanted: bool) -> None:
    listing = survey.listing(pair.sample.file_type, pair.user.credential)
    problem = pair.sentence("does not list" if is_wanted else "lists")
    cause = "a file is missing from a list" if is_wanted else "a file leaks into a list"
    expect(pair.is_listed == is_wanted, problem, listing, cause=cause)


def _can_fetch(survey: Survey, sample: Sample | None, user: Credential, method: str) -> bool:
    if sample is None:
        return False
    reply = survey.download(sample.file_type, sample.id, "gzip", method=method, credential=user)
    return reply.status == 200


def _expect_refused(survey: Survey, pairs: list[Pairing], method: str) -> None:
    has_control = False
    for pair in _a_few(survey, pairs):
        sample, user = pair.sample, pair.user.credential
        reply = survey.download(sample.file_type, sample.id, method=method, credential=user)
        problem = pair.sentence(f"is not refused {method} on")
        expect(reply.is_refusal, problem, reply, cause="a file leaks by its id")
        has_control = has_control or _can_fetch(survey, control_for(survey, pair), user, method)
    if not has_control:
        raise Needs(_NO_CONTROL)


@checks.add("isolation.list", "A user lists no file or machine of another organisation.")
def _list(survey: Survey) -> None:
    for user, reach in survey.target.keys.reach.items():
        for file_type in survey.offered(INSTRUCTIONS):
            others = set(survey.listed(file_type, user)) - reach.machines
            problem = f"{user.label} lists {', '.join(sorted(others))}, beyond their reach."
            expect(not others, problem, survey.listing(file_type, user))
    for pair in pairings(survey):
        reach_of_user = survey.target.keys.reach.get(pair.user.credential)
        machine = pair.sample.machine
        if pair.is_foreign or (reach_of_user and machine and machine not in reach_of_user.machines):
            _expect_listing(survey, pair, is_wanted=False)
    if not any(control_for(survey, pair) for pair in foreign(survey)):
        raise Needs(_NO_CONTROL)


@checks.add("isolation.download", "A user cannot download a file of another organisation.")
def _download(survey: Survey) -> None:
    _expect_refused(survey, foreign(survey), "GET")


@checks.add("isolation.head", "HEAD tells a user nothing of another organisation's file.")
def _head(survey: Survey) -> None:
    _expect_refused(survey, foreign(survey), "HEAD")


@checks.add("isolation.filters", "No parameter brings another organisation's file into a list.")
def _filters(survey: Survey) -> None:
    has_control = False
    best_last = reversed(_a_few(survey, foreign(survey)))
    for pair in {(pair.user, pair.sample.file_type): pair for pair in best_last}.values():
        sample, control = pair.sample, control_for(survey, pair)
        queries = [
            {START: written(EPOCH), END: written(horizon())},
            {BUSINESS_ID: min(sample.business_ids)},
            {MACHINE: sample.machine} if sample.machine else {},
            {OBJECT: min(sample.objects)} if sample.objects else {},
        ]
        for query in filter(None, queries):
            reply = survey.send("GET", survey.path(sample.file_type), pair.user.credential, query)
            listed = [] if reply.is_refusal else entries(reply)
            expect(sample.id not in listed, pair.sentence("lists"), reply)
            has_control = has_control or (control is not None and control.id in listed)
    if not has_control:
        raise Needs(_NO_CONTROL)


@checks.add("isolation.unassigned", "A file without a BusinessID is only for users who see all.")
def _without_business_id(survey: Survey) -> None:
    pairs = [pair for pair in pairings(survey) if not pair.sample.business_ids]
    if not pairs:
        raise Needs("a report file without a BusinessID")
    for pair in pairs:
        _expect_listing(survey, pair, is_wanted=False)
    _expect_refused(survey, pairs, "GET")


@checks.add("isolation.types", "A user cannot download a type of file that is not in their rights.")
def _types(survey: Survey) -> None:
    # A file that no organisation's user reaches may be hidden from all of them alike.
    readers = {pair.sample: pair.user for pair in pairings(survey) if pair.is_listed}
    has_control = False
    for user in survey.target.keys.users:
        for sample in _outside_their_types(survey, user):
            reply = survey.download(sample.file_type, sample.id, credential=user)
            problem = f"{user.label} holds no {sample.file_type}, but is not refused {sample.id}."
            expect(reply.is_refusal, problem, reply)
            if sample in readers and not has_control:
                has_control = _can_fetch(survey, sample, readers[sample].credential, "GET")
    if not has_control:
        raise Needs(
            "a user in the keys file who lacks a type of report, and an organisation's user who "
            "can download such a file"
        )


def _outside_their_types(survey: Survey, user: Credential) -> list[Sample]:
    """Return a file of each type that the user lacks, otherwise like one that they list."""
    listed = {code: set(survey.listed(code, user)) for code in report_types(survey)}
    reach = survey.target.keys.reach.get(user)
    lacking = [code for code in listed if not (reach.has_type(code) if reach else listed[code])]
    # Sorted so that a file which somebody lists, and which so has a control, is the one kept.
    samples = [pair.sample for pair in sorted(pairings(survey), key=lambda pair: pair.is_listed)]
    seen = {(s.machine, s.business_ids) for s in samples if s.id in listed[s.file_type]}
    alike = {s.file_type: s for s in samples if (s.machine, s.business_ids) in seen}
    return [sample for code, sample in alike.items() if code in lacking]


@checks.add("isolation.own", "A user can download the files that they list.")
def _own(survey: Survey) -> None:
    pairs = [pair for pair in pairings(survey) if pair.is_own and pair.is_listed]
    if not pairs:
        raise Needs("an organisation's user who lists a file of its own")
    for pair in _a_few(survey, pairs):
        sample, credential = pair.sample, pair.user.credential
        reply = survey.download(sample.file_type, sample.id, "gzip", credential=credential)
        expect(reply.status == 200, pair.sentence("cannot download"), reply)


@checks.add("isolation.complete", "A user lists their organisation's files within their rights.")
def _complete(survey: Survey) -> None:
    own = [pair for pair in pairings(survey) if pair.is_own]
    if not own:
        raise Needs("a report file of an organisation in the keys file")
    for pair in own:
        if _is_entitled(survey, pair):
            _expect_listing(survey, pair, is_wanted=True)
    for pair in own:
        if not pair.is_listed and pair.user.credential not in survey.target.keys.reach:
            missing = pair.sentence("does not list").rstrip(".")
            raise Needs(f'"reach" in the keys file, to tell whether it is right that {missing}')
    if not any(pair.is_listed for pair in own):
        raise Needs("a report file within the reach of an organisation's user")


def _is_entitled(survey: Survey, pair: Pairing) -> bool:
    """Whether the user holds the file's type and machine, by the keys file or by their lists."""
    reach, sample = survey.target.keys.reach.get(pair.user.credential), pair.sample
    if reach:
        return sample.machine in reach.machines and reach.has_type(sample.file_type)
    return control_for(survey, pair) is not None


@checks.add("isolation.shared", "A file that names several organisations is there for all of them.")
def _shared(survey: Survey) -> None:
    entitled: dict[Sample, list[Pairing]] = {}
    for pair in pairings(survey):
        if pair.is_own and _is_entitled(survey, pair):
            entitled.setdefault(pair.sample, []).append(pair)
    shared = [
        pair
        for sample, pairs in entitled.items()
        if len({each.user.business_ids & sample.business_ids for each in pairs}) > 1
        for pair in pairs
    ]
    if not shared:
        raise Needs("a report file that names two organisations of the keys file")
    for pair in shared:
        _expect_listing(survey, pair, is_wanted=True)


@checks.add("isolation.wildcard", "A user with the wildcard sees the files of every organisation.")
def _wildcard(survey: Survey) -> None:
    for_main = {code: set(survey.listed(code)) for code in report_types(survey)}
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
            expect(is_listed, f"Unlike the main user, {pair.sentence('lists')}", reply)
