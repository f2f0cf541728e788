"""This project's rulings on what the standard leaves open. No other server is bound by them."""

import re
from dataclasses import replace
from datetime import timedelta, timezone
from urllib.parse import quote
from uuid import uuid4

from stanford_api.conformance.checks import Checks
from stanford_api.conformance.exchanges import Exchange
from stanford_api.conformance.expectations import Needs, entries, error, expect, expect_status
from stanford_api.conformance.pairings import control_for, foreign
from stanford_api.conformance.rules import sending
from stanford_api.conformance.rules.files import compressible
from stanford_api.conformance.rules.filters import expect_listed, expect_unlisted
from stanford_api.conformance.rules.methods import harmless
from stanford_api.conformance.rules.replies import media_type, specimens
from stanford_api.conformance.standard import (
    BROADCAST,
    BUSINESS_ID,
    END,
    MACHINE,
    MISSPELT_SYNC,
    REPORTS,
    RESOURCES,
    SPELLINGS,
    START,
    SYNC,
)
from stanford_api.conformance.survey import ANY_ENCODING, INVENTED, Survey
from stanford_api.conformance.timeline import EPOCH, SECOND, filings, horizon, written

checks = Checks()

_STANDARD_HEADERS = ("Content-Type", "Content-Length", "Content-Encoding", "Content-Disposition")


def _expect_same(first: Exchange, second: Exchange) -> None:
    is_same = (first.status, first.body) == (second.status, second.body)
    expect(is_same, "The two replies differ.", first, second)


@checks.add("ext.paths", "Known spellings, any case and a closing slash all reach the same path.")
def _paths(survey: Survey) -> None:
    usual = survey.get(survey.spelling)
    for spelling in (*SPELLINGS, "File/V1.0", "file/V0.1", "File/v0.1/"):
        _expect_same(usual, survey.get(spelling))
    for file_type in survey.offered(REPORTS):
        entries(survey.get(survey.path(file_type.lower()) + "/"))
    sync = survey.real_path_of(RESOURCES["sync"])
    entries(survey.get(sync.replace(SYNC, MISSPELT_SYNC)))


@checks.add("ext.more-types", "THP, OGR, OGI and UDI are offered too.")
def _more_types(survey: Survey) -> None:
    reply = survey.get(survey.spelling)
    for file_type in ("THP", "OGR", "OGI", "UDI"):
        expect(file_type in entries(reply), f"{file_type} is not listed.", reply)
        entries(survey.get(survey.path(file_type)))


@checks.add("ext.plain-replies", "Replies are application/xml, and values have no quotes.")
def _plain_replies(survey: Survey) -> None:
    for reply in specimens(survey):
        expect(media_type(reply) == "application/xml", "It is not application/xml.", reply)
        quoted = re.search(rb'<(Entry|Code|Message|API|FileVersion)>\s*("|&quot;)', reply.body)
        expect("content-disposition" in reply.headers or not quoted, "A value is quoted.", reply)


@checks.add("ext.header-names", "Header names have the capitals that the standard gives them.")
def _header_names(survey: Survey) -> None:
    # HTTP lets the case vary, but a client that is in use looks the names up exactly.
    for reply in specimens(survey):
        for name in (raw.decode("latin-1") for raw, _ in reply.headers.raw):
            is_right = name.title() not in _STANDARD_HEADERS or name == name.title()
            expect(is_right, f"{name.title()} is sent as {name}.", reply)


@checks.add("ext.credentials", "One secret works as Basic, as X-Api-Key and as a Bearer token.")
def _credentials(survey: Survey) -> None:
    if not survey.main.secret.isascii():
        raise Needs("a key in ASCII")
    for scheme in ("basic", "api-key", "bearer"):
        credential = replace(survey.main, scheme=scheme, label=f"the main user, by {scheme}")
        expect_status(survey.send("GET", survey.spelling, credential), 200)


@checks.add("ext.methods", "PATCH, and HEAD on a list, are 405 with the valid methods in Allow.")
def _methods(survey: Survey) -> None:
    for resource in RESOURCES.values():
        for method in ("PATCH", *resource.left_open):
            reply = expect_status(harmless(survey, method, resource, survey.main), 405)
            allowed = set(re.findall("[A-Z]+", reply.headers.get("allow", "")))
            expect(allowed == set(resource.allowed), "Allow is wrong or missing.", reply)


@checks.add("ext.strict-parameters", "An unknown, empty or repeated parameter is 400.")
def _strict_parameters(survey: Survey) -> None:
    path, date = survey.path(survey.first_offered(REPORTS)), written(EPOCH)
    for name, query in (
        ("Colour", {"Colour": "green"}),
        (MACHINE, {MACHINE: ""}),
        (START, {START: date, START.lower(): date}),
        (START, {START: written(horizon()), END: date}),
    ):
        reply = survey.get(path, query)
        expect(name in error(reply, 400)[1], f"No Entry names {name}.", reply)


@checks.add("ext.unknown-machine", "Filtering on an unknown machine is 404.")
def _unknown_machine(survey: Survey) -> None:
    expect_status(survey.get(survey.path(survey.first_offered(REPORTS)), {MACHINE: INVENTED}), 404)


@checks.add("ext.date-forms", "Dates may have an offset, a fraction, no zone or no time.")
def _date_forms(survey: Survey) -> None:
    filing = filings(survey)[0]
    sample, second = filing.sample, filing.date.replace(microsecond=0)
    east = second.astimezone(timezone(timedelta(hours=2))).isoformat()
    forms = (east, east.replace("+", " "), written(second)[:-1], written(second)[:10])
    for form in (*forms, written(second - SECOND / 2), "1970-01-01T00:00:00.OZ"):
        expect_listed(survey, sample, {START: form})
        expect_unlisted(survey, sample, {END: form})
    expect_listed(survey, sample, {"starttime": east})
    expect_unlisted(survey, sample, {"ENDTIME": east})


@checks.add("ext.oldest-first", "Lists run from the oldest file to the newest.")
def _oldest_first(survey: Survey) -> None:
    is_tested = False
    for filing in filings(survey):
        path, date = survey.path(filing.sample.file_type), written(filing.date)
        older, whole = survey.get(path, {END: date}), survey.get(path)
        newer = survey.get(
            path, {START: written(filing.date + filing.step), END: written(horizon())}
        )
        first, order = entries(older), entries(whole)
        expect(order[: len(first)] == first, "The older files do not come first.", older, whole)
        later = set(entries(newer)) & set(order[: order.index(filing.sample.id)])
        expect(not later, "A newer file comes before an older one.", newer, whole)
        is_tested = is_tested or bool(first or entries(newer))
    if not is_tested:
        raise Needs("two report files of one type with different dates")


@checks.add("ext.encodings", "The q-values choose among br, gzip and deflate; a tie goes by size.")
def _encodings(survey: Survey) -> None:
    sample, sizes = compressible(survey), {}
    for accepted, wanted in (
        ("", "identity"),
        ("gzip;q=0", "identity"),
        ("br;q=0.5, gzip", "gzip"),
        ("br, gzip;q=0.5", "br"),
        ("deflate, gzip;q=0.5", "deflate"),
        # The two differ only in their wrappers, and some clients misread deflate's.
        ("deflate, gzip", "gzip"),
    ):
        reply = survey.download(sample.file_type, sample.id, accepted)
        expect(reply.encoding == wanted, f"It uses {reply.encoding}, not {wanted}.", reply)
        is_varied = "accept-encoding" in reply.headers.get("vary", "").lower()
        expect(is_varied, "Vary does not name Accept-Encoding.", reply)
        sizes[wanted] = reply.wire_size
    is_smallest = sample.reply.wire_size == min(sizes["br"], sizes["gzip"])
    expect(is_smallest, "A tie did not go to the smaller of br and gzip.", sample.reply)


@checks.add("ext.head", "HEAD gives the headers that GET does, and an ASCII filename comes last.")
def _head(survey: Survey) -> None:
    sample = survey.any_sample()
    get, head = (
        sample.reply,
        survey.download(sample.file_type, sample.id, ANY_ENCODING, method="HEAD"),
    )
    for name in (
        "content-type",
        "content-length",
        "content-encoding",
        "content-disposition",
        "etag",
    ):
        expect(head.headers.get(name) == get.headers.get(name), f"{name} differs.", head, get)
    for each in survey.samples():
        is_last = re.search(
            r'filename="[ !#-~]+"$', each.reply.headers.get("content-disposition", "")
        )
        expect(is_last, "Content-Disposition does not end in a quoted ASCII filename.", each.reply)


@checks.add("ext.resume", "A download has an ETag, and can be resumed with Range.")
def _resume(survey: Survey) -> None:
    sample = survey.any_sample()
    path, whole = (
        survey.path(sample.file_type, sample.id),
        survey.download(sample.file_type, sample.id),
    )
    etag = whole.headers.get("etag", "")
    expect(etag and etag.isascii(), "There is no ETag.", whole)
    expect_status(survey.get(path, headers={"If-None-Match": etag}), 304)
    rest = expect_status(survey.get(path, headers={"Range": "bytes=100-", "If-Range": etag}), 206)
    expect(rest.body == whole.body[100:], "The range is not the rest of the file.", rest)


@checks.add("ext.hidden-is-absent", "Another organisation's file gets the 404 of an unknown one.")
def _hidden_is_absent(survey: Survey) -> None:
    pair = max(foreign(survey), key=lambda each: control_for(survey, each) is not None)
    hidden, unknown = (
        survey.download(pair.sample.file_type, file_id, credential=pair.user.credential)
        for file_id in (pair.sample.id, INVENTED)
    )
    _expect_same(expect_status(hidden, 404), unknown)


@checks.add("ext.machines-of", "BusinessID, in the query or as a header, narrows a machine list.")
def _machines_of(survey: Survey) -> None:
    path = survey.path(survey.first_offered(BROADCAST))
    nobody = {BUSINESS_ID: INVENTED}
    for reply in (survey.get(path, nobody), survey.get(path, headers=nobody)):
        expect(not entries(reply), "Machines are listed for an unknown organisation.", reply)
    user, file_type = sending.sender(survey)
    replies = [
        survey.get(survey.path(file_type), {BUSINESS_ID: each}) for each in user.business_ids
    ]
    expect(any(map(entries, replies)), "No machine is listed for the organisation.", *replies)


@checks.add("ext.no-widening", "A slip in the BusinessID of a broadcast is 400, and not ignored.")
def _no_widening(survey: Survey) -> None:
    sending.require_broadcast(survey)
    user, file_type = sending.sender(survey)
    own = min(user.business_ids)
    for query, headers in (
        ({BUSINESS_ID: ""}, {}),
        ({"BuisnessID": own}, {}),
        ({}, {"Business-ID": INVENTED}),
        ({BUSINESS_ID: own}, {BUSINESS_ID: INVENTED}),
    ):
        expect_status(sending.post(survey, file_type, None, query=query, headers=headers), 400)


@checks.add("ext.inbox", "A posted file is last in the machine's inbox, byte for byte.")
def _inbox(survey: Survey) -> None:
    machine, file_type = sending.named_machine(survey), sending.type_for_machine(survey)
    key = survey.target.keys.machines.get(machine)
    if key is None:
        raise Needs("the key of the --post-to machine in the keys file")
    body = sending.instruction(survey, file_type) + f"<!-- {uuid4()} -->".encode()
    posted = expect_status(sending.post(survey, file_type, machine, body), 200)
    path = f"Machine/v1/{quote(machine, safe='')}/inbox"
    waiting = survey.send("GET", path, key)
    expect(entries(waiting), "The inbox is empty.", posted, waiting)
    item = survey.send("GET", f"{path}/{quote(entries(waiting)[-1], safe='')}", key)
    expect(item.body == body, "The newest item is not the posted file.", posted, item)
