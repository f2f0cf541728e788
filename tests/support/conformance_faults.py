"""Building blocks for a proxy's misbehaviour."""

import base64
import gzip
import itertools
import json
import re
from dataclasses import replace
from datetime import datetime, timedelta

from tests.support.conformance_rig import Reply

REPORT = "/(HPR|HQC|FPR|FQC|BPR|MOM)"
LIST, FILE, ANY = f"GET {REPORT}", f"GET {REPORT}/.+", ".*"
EMPTY = b"<Response/>"
TICK = timedelta(microseconds=1)


def replies(pattern, change, status=None):
    def behaviour(call, forward):
        reply = forward(call)
        return change(reply) if call.matches(pattern) and status in (None, reply.status) else reply

    return behaviour


def requests(pattern, change):
    return lambda call, forward: forward(change(call) if call.matches(pattern) else call)


def text(pattern, old, new, status=None):
    return replies(pattern, lambda reply: reply.replacing(old, new), status)


def header(pattern, name, value, status=None):
    return replies(pattern, lambda reply: reply.with_headers({name: value}), status)


def answers(pattern, status, body=b"", instead_of=None):
    return replies(pattern, lambda _: Reply(status, body), instead_of)


def query(change):
    return requests(LIST, lambda call: replace(call, query=change(call.query)))


def ignores(name):
    return query(lambda given: {key: value for key, value in given.items() if key != name})


def shifts(delta, *names):
    def shifted(name, value):
        is_date = name in names and value[0].isdigit()
        return (datetime.fromisoformat(value) + delta).isoformat() if is_date else value

    return query(lambda given: {name: shifted(name, value) for name, value in given.items()})


def accepts(encoding):
    return requests(
        f"(GET|HEAD) {REPORT}/.+", lambda c: c.with_headers({"accept-encoding": encoding})
    )


def file_bytes(change):
    def behaviour(call, forward):
        reply = accepts("identity")(call, forward)
        return replace(reply, body=change(reply.body)) if call.matches(FILE) else reply

    return behaviour


def key_of(call):
    return base64.b64decode(call.headers.get("authorization", "Basic ")[6:]).decode()[1:]


def json_errors(call, forward):
    reply = forward(call)
    body = json.dumps({"status": reply.status}).encode()
    return replace(reply, body=body) if reply.status >= 400 else reply


def changing_ids():
    """Each list has new ids, and all of them work."""
    counter = itertools.count()

    def behaviour(call, forward):
        reply = forward(replace(call, path=re.sub(r"v\d+~", "", call.path)))
        fresh = b"<Entry>v%d~" % next(counter)
        return reply.replacing(b"<Entry>", fresh) if call.matches(LIST) else reply

    return behaviour


def changing_file():
    counter = itertools.count()
    return file_bytes(lambda body: body + b"<!-- %d -->" % next(counter))


def session_cookie(keys):
    def behaviour(call, forward):
        reply = forward(call.as_holder_of(keys.admin) if "cookie" in call.headers else call)
        return reply.with_headers({"set-cookie": "session=1"})

    return behaviour


def as_admin(keys, pattern, when=lambda call: "authorization" in call.headers):
    return requests(pattern, lambda call: call.as_holder_of(keys.admin) if when(call) else call)


def ids_for(fleet, key, file_type, **filters):
    listing = fleet.server.api(key).get(f"/{file_type}", params=filters)
    return re.findall(rb"<Entry>(.*?)</Entry>", listing.content)


def list_edit(key, pattern, old, new):
    edit = text(pattern, old, new)
    return lambda call, forward: edit(call, forward) if key_of(call) == key else forward(call)


def leaks(fleet, object_id):
    """One more file in one organisation's list."""
    file_id = ids_for(fleet, fleet.keys.admin, "HPR", ObjectUserID=object_id)[1]
    entry = b"<Entry>%s</Entry></Response>" % file_id
    return list_edit(fleet.keys.users["northwood-timber"], "GET /HPR", b"</Response>", entry)


def first_organisation_only(fleet):
    (shared,) = set(ids_for(fleet, fleet.keys.users["northwood-timber"], "MOM")) & set(
        ids_for(fleet, fleet.keys.users["birchvale-pulp"], "MOM")
    )
    entry = b"<Entry>%s</Entry>" % shared
    return list_edit(fleet.keys.users["birchvale-pulp"], "GET /MOM", entry, b"")


def wildcard_misses_a_file(fleet):
    missed = ids_for(fleet, fleet.keys.admin, "BPR", BaseMachineManufacturerID="H-102")[0]
    return list_edit(fleet.keys.admin, "GET /BPR", b"<Entry>%s</Entry>" % missed, b"")


def refuses_own_files(keys):
    def behaviour(call, forward):
        return Reply(404) if call.matches(FILE) and key_of(call) != keys.admin else forward(call)

    return behaviour


def only_misspelt_sync(call, forward):
    if "/synchronization/" in call.path and "authorization" in call.headers:
        return Reply(404)
    return forward(call)


def only_the_first_parameter():
    return query(lambda given: dict(list(given.items())[:1]))


def bomb(reply):
    return Reply(
        200, gzip.compress(bytes(20_000_000), 1), reply.headers | {"content-encoding": "gzip"}
    )


def refuses_header(name, start):
    def behaviour(call, forward):
        is_present = name in call.headers and call.headers[name].startswith(start)
        return Reply(400) if is_present else forward(call)

    return behaviour


def newest_first(reply):
    entries = re.findall(rb"<Entry>.*?</Entry>", reply.body)[::-1]
    return replace(reply, body=b"<Response>\n%s</Response>" % b"\n".join(entries))
