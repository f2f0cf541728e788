"""Servers that differ from ours where the standard leaves room."""

import re
from dataclasses import replace

from stanford_api.conformance.suite import STANDARD
from tests.support import conformance_faults as faults
from tests.support.conformance_rig import CONSENT, Reply

NOT_FOUND = b"<Error><Code>404</Code><Message>Not found</Message></Error>"


def other_vendor(call, forward):
    """Takes the other reading wherever there are two."""
    if call.path.startswith("/File/") and "authorization" in call.headers:
        return Reply(404, NOT_FOUND)
    if call.matches("HEAD /File_v0.1/(PIN|SPI|FDI)") and "authorization" in call.headers:
        return Reply(200)
    whole_seconds = {name: re.sub(r"\.\d+Z", "Z", value) for name, value in call.query.items()}
    gzip_only = "gzip" if "gzip" in call.headers["accept-encoding"] else "identity"
    encoding = "identity" if call.method == "HEAD" else gzip_only
    reply = forward(replace(call, query=whole_seconds).with_headers({"accept-encoding": encoding}))
    if reply.status == 404 and call.method == "GET" and "BaseMachineManufacturerID" in call.query:
        reply = Reply(200, b"<Response>\n</Response>")
    if reply.status == 200 and call.method == "POST":
        reply = Reply(200, faults.EMPTY)
    if "content-disposition" not in reply.headers:
        if call.matches("GET /File_v0.1/[A-Z]+") and reply.status == 200:
            reply = faults.newest_first(reply)
        reply = reply.replacing(rb"<(Entry|Code|Message|API|FileVersion)>(.*?)</", rb'<\1>"\2"</')
    return reply.with_headers({"content-type": "text/xml; charset=utf-8", "allow": None})


def test_a_server_that_takes_the_other_readings_passes_the_standard(fleet, proxy):
    proxy.behaviour = other_vendor

    run = fleet.check(proxy.url, *CONSENT, "--strict")

    assert run.named("passed") == sorted({c.name for c in STANDARD} - {"transport.tls"}), run.out


def test_a_local_api_need_not_have_the_sync_status(local_fleet, local_proxy):
    local_proxy.behaviour = faults.answers("[A-Z]+ /status/.*", 404, NOT_FOUND)

    run = local_fleet.check(local_proxy.url, "--only", "*sync*", "--strict")

    assert (run.code, run.verdicts) == (0, {"sync.unknown-machine": "passed"}), run.out


def test_a_remote_api_may_take_tokens_only(fleet, proxy):
    def tokens_only(call, forward):
        if call.headers.get("authorization", "").startswith("Bearer "):
            return forward(call)
        return forward(replace(call, headers={})).with_headers({"www-authenticate": "Bearer"})

    proxy.behaviour = tokens_only

    run = fleet.check(proxy.url, "--auth", "bearer", "--only", "auth", "--skip", "auth.required")

    assert run.verdicts == {"auth.stateless": "passed", "auth.wrong-secret": "passed"}


def test_a_type_that_is_not_offered_is_not_tested(fleet, proxy):
    def without_bpr(call, forward):
        reply = Reply(404, NOT_FOUND) if "BPR" in call.path else forward(call)
        return reply.replacing(b"<Entry>BPR</Entry>", b"")

    proxy.behaviour = without_bpr

    run = fleet.check(proxy.url, "--only", "*bpr*", "--only", "discovery.types")

    assert (run.code, run.named("passed")) == (0, ["discovery.types"])
    assert "It needs a server that offers BPR." in run.out


def test_a_server_that_wants_a_real_id_gets_one_only_with_consent(fleet, proxy):
    proxy.behaviour = faults.answers("DELETE /HPR/conformance-.*", 404, NOT_FOUND)
    only = ("--only", "method.hpr-file.delete")

    assert fleet.check(proxy.url, *only).named("skipped") == ["method.hpr-file.delete"]
    assert fleet.check(proxy.url, *only, "--allow-delete").named("passed") == [only[1]]
