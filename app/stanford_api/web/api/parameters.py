"""Reads the query strictly, since ignoring a slip would widen a listing or a broadcast."""

import re
from collections.abc import Mapping
from datetime import datetime
from urllib.parse import unquote_to_bytes

from stanford_api.common.text import utf8_or_latin1
from stanford_api.common.times import EPOCH, parse_instant
from stanford_api.errors import InvalidInput
from stanford_api.reports.retrieval import Filter
from stanford_api.web.context import RequestContext

MACHINE, OBJECT, START, END = "BaseMachineManufacturerID", "ObjectUserID", "StartDate", "EndDate"
BUSINESS_ID = "BusinessID"

_NAMES = {name.lower(): name for name in (MACHINE, OBJECT, START, END, BUSINESS_ID)}
_NAMES |= {"starttime": START, "endtime": END}
_MEANT_AS_BUSINESS_ID = re.compile(r"bu[sie]+n+e?s+.?i|business|logging.?org|organi[sz]ation.?id")
_MEANT_AS_MACHINE = re.compile(r"base.?machine|manufacturer.?id")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f]")


def parameters(context: RequestContext, *known: str) -> dict[str, str]:
    """Read the query, and refuse any name that is not `known`. Names ignore case."""
    if not context.query:
        return {}
    found: dict[str, str] = {}
    faults: dict[str, str] = {}
    for pair in filter(None, context.query.split(b"&")):
        raw_name, _, raw_value = pair.partition(b"=")
        given, value = _decoded(raw_name), _decoded(raw_value)
        name = _NAMES.get(given.lower(), "")
        if name not in known:
            faults[given] = f"is unknown here. The parameters are: {', '.join(known) or 'none'}"
        elif name in found:
            faults[name] = "is given more than once"
        elif not value.strip():
            faults[name] = "is empty"
        elif _CONTROL_CHARACTER.search(value):
            faults[name] = "holds a control character"
        else:
            found[name] = value.strip()
    if faults:
        raise _bad(faults)
    return found


def report_filter(context: RequestContext) -> Filter:
    given = parameters(context, MACHINE, OBJECT, START, END)
    dates: dict[str, datetime] = {}
    faults: dict[str, str] = {}
    for name in (START, END):
        try:
            if name in given:
                dates[name] = parse_instant(given[name])
        except ValueError as error:
            faults[name] = f"cannot be read: {error}"
    if faults:
        raise _bad(faults)
    if len(dates) == 2 and dates[START] > dates[END]:
        raise InvalidInput(f"{START} is after {END}", code="bad_parameter", entries=[START, END])
    return Filter(given.get(MACHINE), given.get(OBJECT), dates.get(START, EPOCH), dates.get(END))


def business_id(context: RequestContext) -> str | None:
    """Return the BusinessID from the query, or from a header of the same name."""
    in_query = parameters(context, BUSINESS_ID).get(BUSINESS_ID)
    for name in context.headers:
        if _MEANT_AS_MACHINE.search(name):
            raise _bad({name: "is not a header of this API. One machine is named in the path"})
        if name != "businessid" and _MEANT_AS_BUSINESS_ID.search(name):
            raise _bad({name: f"is not a header of this API. Did you mean {BUSINESS_ID}?"})
    header = context.headers.get("businessid")
    if header is None:
        return in_query
    in_header = _decoded(header.encode("latin-1")).strip()
    if not in_header or _CONTROL_CHARACTER.search(in_header):
        raise _bad({BUSINESS_ID: "is empty, or holds a control character"})
    if in_query not in (None, in_header):
        raise _bad({BUSINESS_ID: "differs between the query and the header"})
    return in_header


def _decoded(part: bytes) -> str:
    return utf8_or_latin1(unquote_to_bytes(part.replace(b"+", b" ")))


def _bad(faults: Mapping[str, str]) -> InvalidInput:
    message = "; ".join(f"Parameter {name} {fault}" for name, fault in faults.items())
    return InvalidInput(message, code="bad_parameter", entries=faults)
