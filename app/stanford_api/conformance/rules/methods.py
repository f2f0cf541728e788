"""Every method that a path must refuse, asked so that a server which obeys loses nothing."""

import re
from functools import partial

from stanford_api.conformance.checks import Checks
from stanford_api.conformance.exchanges import Exchange
from stanford_api.conformance.expectations import Needs, error, expect, expect_status
from stanford_api.conformance.keys import Credential
from stanford_api.conformance.rules.discovery import excuse_local_sync
from stanford_api.conformance.rules.sending import named_machine
from stanford_api.conformance.standard import BUSINESS_ID, MACHINE, METHODS, RESOURCES, Resource
from stanford_api.conformance.survey import INVENTED, Survey, relying_on

checks = Checks()


def harmless(
    survey: Survey, method: str, resource: Resource, credential: Credential | None
) -> Exchange:
    """Send a request that has no body, and names no real file, machine or organisation."""
    path = survey.path_of(resource)
    if method == "DELETE" and resource.is_collection and not survey.target.allow_delete:
        raise Needs("--allow-delete, since a faulty server might empty the list")
    narrowed = {"list": {MACHINE: INVENTED}, "machines": {BUSINESS_ID: INVENTED}}
    is_safe = method in ("GET", "HEAD")
    return survey.send(method, path, credential, None if is_safe else narrowed.get(resource.kind))


def _ask(survey: Survey, method: str, resource: Resource) -> Exchange:
    reply = harmless(survey, method, resource, survey.main)
    if resource.kind == "sync":
        excuse_local_sync(survey, reply.status)
    # A server may look up the invented id before it looks at the method.
    if reply.status == 404 and resource.kind in ("file", "inbox", "sync"):
        return survey.send(method, _real_path(survey, method, resource), survey.main)
    return reply


def _real_path(survey: Survey, method: str, resource: Resource) -> str:
    if method in ("GET", "HEAD"):
        return survey.real_path_of(resource)
    if not survey.target.allow_delete:
        raise Needs("--allow-delete, since this server answers 404 unless the id is real")
    if resource.kind == "inbox":
        return survey.path_of(resource, named_machine(survey))
    return survey.real_path_of(resource)


def _refused(resource: Resource, method: str, survey: Survey) -> None:
    reply = expect_status(_ask(survey, method, resource), 405)
    if method == "HEAD":
        return
    with relying_on("errors in the standard's form"):
        _, entries = error(reply, 405)
    named = set(re.findall("[A-Z]+", " ".join(entries).upper())) - {"OPTIONS", *resource.left_open}
    valid = " and ".join(resource.allowed)
    expect(
        named == set(resource.allowed),
        f"The entries do not name just {valid}.",
        reply,
        cause="the entries of 405",
    )


for _resource in RESOURCES.values():
    for _method in METHODS:
        if _method not in (*_resource.allowed, *_resource.left_open):
            _entries = "" if _method == "HEAD" else ", with the valid methods as entries"
            checks.add(
                f"method.{_resource.name}.{_method.lower()}",
                f"{_method} {_resource.pattern} is 405{_entries}.",
            )(partial(_refused, _resource, _method))
