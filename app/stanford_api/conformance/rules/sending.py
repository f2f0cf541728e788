"""Posting instructions.

A faulty server may deliver what it ought to refuse, so even those posts wait for consent.
"""

import gzip
from functools import partial

from stanford_api.conformance.checks import Checks, Needs, error, expect, expect_status
from stanford_api.conformance.exchanges import Exchange
from stanford_api.conformance.keys import Credential, Organisation
from stanford_api.conformance.rules.isolation import organisations
from stanford_api.conformance.standard import BROADCAST, BUSINESS_ID, INSTRUCTIONS
from stanford_api.conformance.survey import INVENTED, Query, Survey, relying_on
from stanford_api.messages.generator import Site, generate

checks = Checks()

_GENERATORS_VERSION = "3.1"


def instruction(survey: Survey, file_type: str, version: str | None = None) -> bytes:
    if version is None:
        is_taken = _GENERATORS_VERSION in survey.versions
        version = _GENERATORS_VERSION if is_taken else max(survey.versions)
    site = Site("conformance-test", name="Conformance test, do not use")
    return generate(file_type.lower(), version=version, sites=[site])


def named_machine(survey: Survey) -> str:
    if not survey.target.post_to:
        raise Needs("--post-to MACHINE, since the file may reach that machine")
    return survey.target.post_to


def type_for_machine(survey: Survey) -> str:
    machine = named_machine(survey)
    for file_type in survey.offered(INSTRUCTIONS):
        if machine in survey.listed(file_type):
            return file_type
    raise Needs(f"a --post-to machine that the server lists, which {machine} is not")


def require_broadcast(survey: Survey) -> None:
    if not survey.target.broadcast:
        raise Needs("--broadcast, since the file may reach every machine")
    # A mistyped machine suggests the wrong server.
    type_for_machine(survey)


def post(
    survey: Survey,
    file_type: str,
    machine: str | None,
    body: bytes | None = None,
    *,
    query: Query | None = None,
    headers: Query | None = None,
    credential: Credential | None = None,
) -> Exchange:
    """The one way in which a file leaves the suite, so consent is checked here for all."""
    if machine not in (named_machine(survey), INVENTED):
        require_broadcast(survey)
    survey.require_type(file_type)
    name = f'attachment; filename="conformance-test.{file_type.lower()}"'
    return survey.send(
        "POST",
        survey.path(file_type, machine),
        credential or survey.main,
        query,
        {"Content-Disposition": name, **(headers or {})},
        instruction(survey, file_type) if body is None else body,
    )


def _to_one(file_type: str, survey: Survey) -> None:
    machine = named_machine(survey)
    if machine not in survey.listed(file_type):
        raise Needs(f"a --post-to machine that the server lists for {file_type}")
    _expect_accepted(post(survey, file_type, machine))


def _expect_accepted(reply: Exchange) -> None:
    # The standard has both "no body at all" and "an empty Entry list".
    if expect_status(reply, 200).body.strip():
        is_empty_list = b"<Response" in reply.body and b"<Entry" not in reply.body
        expect(is_empty_list, "The body is neither empty nor an empty Response.", reply)


for _code in INSTRUCTIONS:
    checks.add(f"post.{_code.lower()}", f"POST of {_code} to one machine is 200 and empty.")(
        partial(_to_one, _code)
    )


@checks.add("post.text-xml", "A file may also be sent as text/xml.")
def _text_xml(survey: Survey) -> None:
    headers = {"Content-Type": "text/xml"}
    expect_status(
        post(survey, type_for_machine(survey), named_machine(survey), headers=headers), 200
    )


@checks.add("post.compressed", "A file may be sent compressed, with Content-Encoding.")
def _compressed(survey: Survey) -> None:
    file_type = type_for_machine(survey)
    body, headers = gzip.compress(instruction(survey, file_type)), {"Content-Encoding": "gzip"}
    # The standard names no encoding that a server must take, and 415 is how HTTP declines one.
    expect_status(post(survey, file_type, named_machine(survey), body, headers=headers), 200, 415)


@checks.add("post.unknown-machine", "POST to a machine that does not exist is 404.")
def _unknown_machine(survey: Survey) -> None:
    expect_status(post(survey, type_for_machine(survey), INVENTED), 404)


@checks.add("post.malformed", "A body that is not a whole StanForD file is refused.")
def _malformed(survey: Survey) -> None:
    file_type = type_for_machine(survey)
    for body in (instruction(survey, file_type)[:-40], b"This is not XML.", b""):
        expect_status(post(survey, file_type, named_machine(survey), body), 400, 403)


@checks.add(
    "post.wrong-type", 'The wrong type is 403 "Unsupported file type", with the right ones.'
)
def _wrong_type(survey: Survey) -> None:
    file_type = type_for_machine(survey)
    for other in ("MOM", "SPI" if file_type == "PIN" else "PIN"):
        reply = post(survey, file_type, named_machine(survey), instruction(survey, other))
        named = " ".join(_forbidden(reply, "Unsupported file type")).upper()
        expect(file_type in named, f"No Entry names {file_type}.", reply)


@checks.add("post.wrong-version", 'Version 2.1 is 403 "Unsupported file version", with the others.')
def _wrong_version(survey: Survey) -> None:
    _expect_version_refused(survey, type_for_machine(survey), named_machine(survey))


def _expect_version_refused(survey: Survey, file_type: str, machine: str | None) -> None:
    reply = post(survey, file_type, machine, instruction(survey, file_type, "2.1"))
    named = set(_forbidden(reply, "Unsupported file version"))
    # A type may not exist in every version that the server knows.
    is_right = named and named <= set(survey.versions)
    expect(is_right, "The entries are not the versions in /Capabilities.", reply)


def _forbidden(reply: Exchange, wanted: str) -> list[str]:
    message, entries = error(reply, 403)
    expect(wanted in message, f'Message lacks "{wanted}".', reply)
    return entries


def _to_all(file_type: str, survey: Survey) -> None:
    require_broadcast(survey)
    if not survey.listed(file_type):
        raise Needs(f"a machine that takes {file_type}")
    _expect_accepted(post(survey, file_type, None))


for _code in BROADCAST:
    checks.add(f"broadcast.{_code.lower()}", f"POST of {_code} to all machines is 200 and empty.")(
        partial(_to_all, _code)
    )


def sender(survey: Survey) -> tuple[Organisation, str]:
    """An organisation's user, and a type that they may broadcast."""
    for file_type in survey.offered(BROADCAST):
        for user in organisations(survey):
            if survey.listed(file_type, user.credential):
                return user, file_type
    raise Needs("an organisation's user who may send PIN, SPI or FDI")


@checks.add("broadcast.own-organisation", "POST with a BusinessID of the user's own is 200.")
def _own_organisation(survey: Survey) -> None:
    require_broadcast(survey)
    user, file_type = sender(survey)
    # A user of several organisations may hold the type for only one of them.
    for business_id in sorted(user.business_ids):
        query = {BUSINESS_ID: business_id}
        reply = post(survey, file_type, None, query=query, credential=user.credential)
        if reply.status == 200:
            break
    _expect_accepted(reply)


@checks.add("broadcast.other-organisation", "POST with a BusinessID not the user's own is 400.")
def _other_organisation(survey: Survey) -> None:
    require_broadcast(survey)
    user, file_type = sender(survey)
    others = {each for other in organisations(survey) for each in other.business_ids}
    for business_id in (*sorted(others - user.business_ids)[:1], INVENTED):
        query = {BUSINESS_ID: business_id}
        reply = post(survey, file_type, None, query=query, credential=user.credential)
        expect_status(reply, 400)
        with relying_on("errors in the standard's form"):
            named = " ".join(error(reply, 400)[1]).lower()
        expect(BUSINESS_ID.lower() in named, f"No Entry names {BUSINESS_ID}.", reply)


@checks.add("broadcast.other-machine", "A user cannot POST to a machine that they do not list.")
def _other_machine(survey: Survey) -> None:
    require_broadcast(survey)
    for file_type in survey.offered(INSTRUCTIONS):
        for user in organisations(survey):
            hidden = set(survey.listed(file_type)) - set(survey.listed(file_type, user.credential))
            if hidden:
                reply = post(survey, file_type, min(hidden), credential=user.credential)
                expect_status(reply, 400, 401, 403, 404)
                return
    raise Needs("a machine that one of the organisations may not send to")


@checks.add("broadcast.wrong-version", "Version 2.1 is 403 when sent to all machines, too.")
def _broadcast_version(survey: Survey) -> None:
    require_broadcast(survey)
    _expect_version_refused(survey, survey.first_offered(BROADCAST), None)
