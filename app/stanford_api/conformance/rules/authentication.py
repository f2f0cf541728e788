"""No answer without credentials."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

from stanford_api.conformance.checks import Checks
from stanford_api.conformance.expectations import DoesNotApply, Needs, expect, expect_status
from stanford_api.conformance.rules.discovery import excuse_local_sync
from stanford_api.conformance.rules.methods import harmless
from stanford_api.conformance.standard import METHODS, RESOURCES, Resource
from stanford_api.conformance.survey import Survey
from stanford_api.conformance.timeline import mode_of

checks = Checks()

# Always the same and sent once, so that a run does not look like guessing.
_WRONG_SECRET = "conformance-wrong-secret"
_BASIC = re.compile(r"(?:^|,)\s*basic\b(.*)", re.IGNORECASE)
_REALM = re.compile(r'\brealm\s*=\s*(?:"([^"]*)"|([^\s,]*))', re.IGNORECASE)


def _required(resource: Resource, survey: Survey) -> None:
    path = survey.path_of(resource)
    with suppress(Needs):
        path = survey.real_path_of(resource)
    for method in METHODS:
        if method in ("GET", "HEAD"):
            reply = survey.send(method, path, None)
        elif method == "DELETE" and resource.is_collection and not survey.target.allow_delete:
            continue
        else:
            reply = harmless(survey, method, resource, None)
        if resource.kind == "sync":
            excuse_local_sync(survey, reply.status)
        expect_status(reply, 401)


for _resource in RESOURCES.values():
    checks.add(
        f"auth.required.{_resource.name}",
        f"Every request to {_resource.pattern} without credentials is 401.",
    )(partial(_required, _resource))


@checks.add("auth.wrong-secret", "A request with a wrong secret is 401.")
def _wrong_secret(survey: Survey) -> None:
    wrong = replace(survey.main, label="the main user, with a wrong secret", secret=_WRONG_SECRET)
    expect_status(survey.send("GET", survey.spelling, wrong), 401)


@checks.add("auth.stateless", "Each request carries its own credentials: no session stands in.")
def _stateless(survey: Survey) -> None:
    first = survey.get(survey.spelling)
    cookies = [cookie.partition(";")[0] for cookie in first.headers.get_list("set-cookie")]
    headers = {"Cookie": "; ".join(filter(str.isascii, cookies))} if cookies else {}
    second = survey.send("GET", survey.spelling, None, headers=headers)
    expect(second.status == 401, "The first request vouched for the second.", first, second)


@checks.add("auth.realm", 'The realm of Basic authentication is "StanForD".')
def _realm(survey: Survey) -> None:
    reply = expect_status(survey.send("GET", survey.spelling, None), 401)
    challenge = _BASIC.search(reply.headers.get("www-authenticate", ""))
    if not challenge and survey.main.scheme != "basic" and mode_of(survey) != "local":
        raise DoesNotApply("a remote API need not offer Basic")
    realm = _REALM.search(challenge[1]) if challenge else None
    expect(realm, "WWW-Authenticate names no realm for Basic.", reply)
    expect(realm and "StanForD" in realm.groups(), "The realm is not StanForD.", reply)


@checks.add("auth.no-user-id", "A local API takes Basic with the password alone, after a colon.")
def _no_user_id(survey: Survey) -> None:
    bare = replace(survey.main, label="the main user, without user id", scheme="basic", user_id="")
    reply = survey.send("GET", survey.spelling, bare)
    if reply.status != 200 and mode_of(survey) is None:
        raise Needs("--mode, or a report file whose date shows the mode")
    if reply.status != 200 and mode_of(survey) == "remote":
        raise DoesNotApply("a remote API chooses its own way to sign in")
    expect_status(reply, 200)
