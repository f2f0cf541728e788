"""Loaded by Schemathesis: reads our XML, and steers some requests to things that exist."""

import json
import os
import random

import schemathesis
from lxml import etree

from stanford_api.messages.generator import generate
from stanford_api.messages.types import TYPES

KNOWN = json.loads(os.environ["STANFORD_TEST_KNOWN"])

_REMOVALS = ("DELETE /admin/v1/users/{name}", "DELETE /admin/v1/machines/{machine_id}")
_chance = random.Random(0)


@schemathesis.deserializer("application/xml")
def read_xml(_context, response):
    is_whole = response.content and response.status_code != 206
    root = etree.fromstring(response.content) if is_whole else None
    if root is None or root.tag.startswith("{"):
        return response.content.decode("latin-1")
    found = {}
    for child in root:
        if child.tag == "Entry":
            found.setdefault("Entry", []).append(child.text or "")
        elif child.tag in ("Code", "FileDaysToExpiry"):
            found[child.tag] = int(child.text)
        else:
            found[child.tag] = [each.text for each in child] or child.text
    return found


@schemathesis.hook
def before_call(_context, case, _options):
    """Random ids alone would get no further than 404."""
    for values in (case.path_parameters, case.query, case.body):
        if isinstance(values, dict):
            for name in sorted(values.keys() & KNOWN["values"].keys()):
                # The run must not rotate away the key that it signs in with.
                if _chance.random() < 0.6 or str(values[name]).strip().lower() == "owner":
                    values[name] = KNOWN["values"][name]
    if case.operation.label in _REMOVALS:
        # Most of the other operations need this user and this machine.
        case.path_parameters = {
            name: "spare" if value in KNOWN["values"].values() else value
            for name, value in case.path_parameters.items()
        }
    words = case.path.lower().split("/")
    if words[1] == "machine":
        case.path_parameters["machine"] = KNOWN["values"]["machine"]
        case.headers["Authorization"] = f"Bearer {KNOWN['machine_key']}"
    else:
        case.headers["Authorization"] = f"Bearer {KNOWN['key']}"
    if case.media_type == "application/xml" and _chance.random() < 0.5:
        case.body = generate(words[3] if words[3] in TYPES else "mom", machine=None)
