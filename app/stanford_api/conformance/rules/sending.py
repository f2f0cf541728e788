"""Posting instructions.

A faulty server may deliver what it ought to refuse, so even those posts wait for consent.
"""

import gzip
from functools import lru_cache, partial

from stanford_api.conformance.checks import Checks
from stanford_api.conformance.exchanges import Exchange
from stanford_api.conformance.expectations import DoesNotApply, Needs, error, expect, expect_status
from stanford_api.conformance.keys import Credential, Organisation
from stanford_api.conformance.pairings import organisations
from stanford_api.conformance.standard import BROADCAST, BUSINESS_ID, INSTRUCTIONS, SINCE_VERSION_4
from stanford_api.conformance.survey import INVENTED, Query, Survey, relying_on
from stanford_api.messages.generator import Site, generate

checks = Checks()

_GENERATORS_VERSION = "3.1"
_MACHINES_PER_USER = 10


def instruction(survey: Survey, file_type: str, version: str | None = None) -> bytes:
    """Make a file, by default in a version that the server takes."""
    site = Site("conformance-test", name="Conformance test, do not use")
    version = version or _version_for(survey, file_type)
    return generate(file_type.lower(), version=version, sites=[site])


def _version_for(survey: Survey, file_type: str) -> str:
    newest = max(survey.versions, default=_GENERATORS_VERSION)
    if file_type not in SINCE_VERSION_4:
        return _GENERATORS_VERSION if _GENERATORS_VERSION in survey.versions else newest
    if newest < "4":
        raise DoesNotApply("the server takes no version that has this type")
    return newest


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
    """Post a file. No other function does, so consent is checked here for all."""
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


def expect_post_to_one(file_type: str, survey: Survey) -> None:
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
        partial(expect_post_to_one, _code)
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
    if not survey.versions:
        raise Needs("the versions from /Capabilities")
    # A type may not exist in every version that the server knows.
    is_right = named and named <= set(survey.capability("FileVersion"))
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
    """Return an organisation's user, and a type that they may broadcast."""
    for file_type in survey.offered(BROADCAST):
        for user in organisations(survey):
            if survey.listed(file_type, user.credential):
                return user, file_type
    raise Needs("an organisation's user who may send PIN, SPI or FDI")


@lru_cache(maxsize=1)
def _post_for_own_organisation(survey: Survey) -> Exchange:
    user, file_type = sender(survey)
    # A user of several organisations may hold the type for only one of them.
    for business_id in sorted(user.business_ids):
        query = {BUSINESS_ID: business_id}
        reply = post(survey, file_type, None, query=query, credential=user.credential)
        if reply.status == 200:
            break
    return reply


@checks.add("broadcast.own-organisation", "POST with a BusinessID of the user's own is 200.")
def _own_organisation(survey: Survey) -> None:
    require_broadcast(survey)
    _expect_accepted(_post_for_own_organisation(survey))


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
    with relying_on("a user whose post for their own organisation is taken"):
        expect_status(_post_for_own_organisation(survey), 200)


@checks.add("broadcast.other-machine", "A user cannot POST to a machine beyond their reach.")
def _other_machine(survey: Survey) -> None:
    require_broadcast(survey)
    keys, has_control = survey.target.keys, False
    for user in dict.fromkeys([*(each.credential for each in organisations(survey)), *keys.reach]):
        # A type that the user holds, if there is one, so that only the machine is at fault.
        file_type = max(
            survey.offered(INSTRUCTIONS), key=lambda code: bool(survey.listed(code, user))
        )
        listed = set(survey.listed(file_type, user))
        own = keys.reach[user].machines if user in keys.reach else listed
        # One that the user wrongly lists is the likeliest to take the file.
        others = sorted(
            set(survey.listed(file_type)) - own, key=lambda each: (each not in listed, each)
        )
        for machine in others[:_MACHINES_PER_USER]:
            reply = post(survey, file_type, machine, credential=user)
            expect(reply.is_refusal, f"{user.label} is not refused a post to {machine}.", reply)
        if others and own & listed and not has_control:
            has_control = post(survey, file_type, min(own & listed), credential=user).status == 200
    if not has_control:
        raise Needs("a user who may send to one machine and not to another")


@checks.add("broadcast.wrong-version", "Version 2.1 is 403 when sent to all machines, too.")
def _broadcast_version(survey: Survey) -> None:
    require_broadcast(survey)
    _expect_version_refused(survey, survey.first_offered(BROADCAST), None)
