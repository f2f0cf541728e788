"""Lists, downloads, HEAD, ids and compression."""

from collections import Counter
from contextlib import suppress
from functools import partial
from itertools import pairwise

from stanford_api.conformance.checks import Checks
from stanford_api.conformance.expectations import Needs, entries, expect, expect_status
from stanford_api.conformance.probe import TooBig
from stanford_api.conformance.samples import Sample, digest_of
from stanford_api.conformance.standard import (
    FURTHER_REPORT_ROOTS,
    INSTRUCTIONS,
    REPORT_ROOTS,
    REPORTS,
)
from stanford_api.conformance.survey import (
    ANY_ENCODING,
    INVENTED,
    Survey,
    is_version_3_or_later,
    relying_on,
)

checks = Checks()

# Servers commonly leave smaller bodies as they are, which costs nobody anything.
_WORTH_COMPRESSING_BYTES = 4096


def expect_list(file_type: str, survey: Survey) -> None:
    reply = survey.listing(file_type)
    for entry, count in Counter(entries(reply)).most_common(1):
        expect(count == 1, f"{entry} is listed {count} times.", reply, cause="an id is repeated")


def expect_download(file_type: str, survey: Survey) -> None:
    for file_id in survey.candidates(file_type):
        with suppress(TooBig):
            sample = survey.sample(file_type, file_id)
            reply, root = sample.reply, (REPORT_ROOTS | FURTHER_REPORT_ROOTS)[file_type]
            expect(sample.root == root, f"The body is not XML with the root {root}.", reply)
            expect(sample.is_whole, "The file is cut short.", reply)
            is_recent = is_version_3_or_later(sample.version)
            expect(is_recent, f"Its version, {sample.version!r}, is not 3.0 or later.", reply)
    survey.any_sample(file_type)


def expect_head(file_type: str, survey: Survey) -> None:
    sample = survey.any_sample(file_type)
    for encodings in ("identity", ANY_ENCODING):
        head = expect_status(survey.download(file_type, sample.id, encodings, method="HEAD"), 200)
        get = sample.reply
        # The standard lets HEAD tell either size, as long as Content-Encoding says which.
        size = sample.size if head.encoding == "identity" else get.wire_size
        expect(head.encoding in ("identity", get.encoding), "The encodings differ.", head, get)
        is_same = head.headers.get("content-length") == str(size)
        expect(is_same, f"HEAD does not give Content-Length: {size}.", head, get, cause="HEAD")


for _code in (*REPORTS, *INSTRUCTIONS):
    _what = "file ids" if _code in REPORTS else "machine ids"
    checks.add(f"list.{_code.lower()}", f"GET /File/v0.1/{_code} lists {_what}, each once.")(
        partial(expect_list, _code)
    )
for _code in REPORTS:
    checks.add(
        f"download.{_code.lower()}",
        f"GET on a listed id gives a whole {_code} file of version 3.0 or later.",
    )(partial(expect_download, _code))
for _code in REPORTS:
    checks.add(f"head.{_code.lower()}", f"HEAD on {_code} files gives the length that GET sends.")(
        partial(expect_head, _code)
    )


@checks.add("head.unknown-file", "HEAD on an unknown file id is 404.")
def _head_unknown(survey: Survey) -> None:
    survey.first_offered(REPORTS)
    for file_type in survey.offered(REPORTS):
        expect_status(survey.download(file_type, INVENTED, method="HEAD"), 404)


@checks.add("ids.stable", "A file id never changes.")
def _stable(survey: Survey) -> None:
    with_files = [code for code in survey.offered(REPORTS) if survey.listed(code)]
    if not with_files:
        raise Needs("a report file")
    for file_type in with_files:
        replies = [survey.listing(file_type), *(survey.get(survey.path(file_type)) for _ in "12")]
        with relying_on("readable lists"):
            lists = [set(entries(reply)) for reply in replies]
        # Files do expire and arrive, but hardly both between every two requests.
        is_changing = all(old - new and new - old for old, new in pairwise(lists))
        expect(not is_changing, "Ids give way to others from list to list.", *replies[1:])


@checks.add("ids.same-file", "An id gives the same file every time.")
def _same_file(survey: Survey) -> None:
    sample = survey.any_sample()
    again = expect_status(survey.download(sample.file_type, sample.id, ANY_ENCODING), 200)
    expect(digest_of(again) == sample.digest, "The two downloads differ.", sample.reply, again)


def compressible(survey: Survey) -> Sample:
    for sample in survey.samples():
        if sample.size >= _WORTH_COMPRESSING_BYTES:
            return sample
    raise Needs(f"a report file between {_WORTH_COMPRESSING_BYTES} bytes and --max-file-mb")


@checks.add("compression.by-default", "A file is compressed when Accept-Encoding allows it.")
def _by_default(survey: Survey) -> None:
    reply = compressible(survey).reply
    expect(reply.encoding != "identity", "There is no Content-Encoding.", reply)


@checks.add("compression.only-accepted", "A reply uses no encoding but one that was accepted.")
def _only_accepted(survey: Survey) -> None:
    sample = survey.any_sample()
    for accepted in ("identity", "gzip", "br", "deflate"):
        listing = survey.get(survey.path(sample.file_type), headers={"Accept-Encoding": accepted})
        for reply in (survey.download(sample.file_type, sample.id, accepted), listing):
            expect(reply.encoding in (accepted, "identity"), f"It uses {reply.encoding}.", reply)


@checks.add("compression.same-content", "Undoing Content-Encoding gives the uncompressed reply.")
def _same_content(survey: Survey) -> None:
    file_type = survey.first_offered(REPORTS)
    file_type = next((code for code in survey.offered(REPORTS) if survey.listed(code)), file_type)
    entries(survey.get(survey.path(file_type), headers={"Accept-Encoding": ANY_ENCODING}))
    # Not a sample, since those were fetched compressed, which is what is in doubt.
    for file_id in survey.candidates(file_type):
        with suppress(TooBig):
            survey.require_small(file_type, file_id)
            with relying_on("a file that can be downloaded"):
                plain = expect_status(survey.download(file_type, file_id), 200)
            for accepted in ("gzip", "br", "deflate"):
                packed = expect_status(survey.download(file_type, file_id, accepted), 200)
                expect(packed.body == plain.body, "The contents differ.", plain, packed)
            return
    raise Needs("a report file within --max-file-mb")
