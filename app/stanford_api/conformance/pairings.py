"""Pairs each organisation's user with a sample of files, which say themselves whose they are."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from stanford_api.conformance.expectations import Failure, Needs
from stanford_api.conformance.keys import Organisation
from stanford_api.conformance.probe import TooBig
from stanford_api.conformance.samples import Sample
from stanford_api.conformance.standard import FURTHER_REPORT_ROOTS, REPORTS
from stanford_api.conformance.survey import Survey, spread

_FILES_PER_AUDIENCE = 8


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

    def sentence(self, verb: str) -> str:
        owners = ", ".join(sorted(self.sample.business_ids)) or "no organisation"
        user = f"{self.user.credential.label} ({', '.join(sorted(self.user.business_ids))})"
        return f"{user} {verb} {self.sample.id}, which names {owners}."


def organisations(survey: Survey) -> tuple[Organisation, ...]:
    users = survey.target.keys.organisations
    if not users:
        raise Needs("--keys-file with the keys of organisations")
    return users


def report_types(survey: Survey) -> list[str]:
    """Return the report types on offer, also those beyond the standard, which can leak as well."""
    return survey.offered((*REPORTS, *FURTHER_REPORT_ROOTS))


@lru_cache(maxsize=1)
def pairings(survey: Survey) -> list[Pairing]:
    return [pair for code in report_types(survey) for pair in _pairings_of(survey, code)]


def foreign(survey: Survey) -> list[Pairing]:
    found = [pair for pair in pairings(survey) if pair.is_foreign]
    if not found:
        raise Needs("a report file of an organisation other than one in the keys file")
    return found


def control_for(survey: Survey, pair: Pairing) -> Sample | None:
    """Return a file of this type that the user lists, if they list one from this machine too.

    That shows that neither the type nor the machine is what hides the file, which leaves its
    BusinessID.
    """
    listed = _own_and_listed(survey).get(pair.user, [])
    if not any(sample.machine == pair.sample.machine for sample in listed):
        return None
    return next((sample for sample in listed if sample.file_type == pair.sample.file_type), None)


@lru_cache(maxsize=1)
def _own_and_listed(survey: Survey) -> dict[Organisation, list[Sample]]:
    found: dict[Organisation, list[Sample]] = {}
    for pair in pairings(survey):
        if pair.is_own and pair.is_listed:
            found.setdefault(pair.user, []).append(pair.sample)
    return found


def _pairings_of(survey: Survey, file_type: str) -> Iterator[Pairing]:
    """Draw files from each set that the same users list, since a leak stands out there."""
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
                if _can_be_judged(sample):
                    yield from (Pairing(user, sample, user in audience) for user in users)


def _can_be_judged(sample: Sample) -> bool:
    if sample.file_type in REPORTS:
        return sample.is_whole
    # The standard does not say what a further type holds, so it counts only if it names its owner.
    return sample.is_whole and bool(sample.business_ids)
