"""Reads a Stem element. It runs for every stem of every hourly file, so it is written for speed."""

import re

from stanford_api.messages.xml.walker import Element
from stanford_api.production.parsing.values import NS, Values, children, key_of, reference, text_of
from stanford_api.production.records import Entry, Log, Stem, encode

MAX_LOGS = 100

_BODIES = {
    f"{NS}SingleTreeProcessedStem": "SingleTreeProcessing",
    f"{NS}MultiTreeProcessedStem": "MultiTreeProcessing",
    f"{NS}SingleTreeFelledStem": "SingleTreeFelling",
    f"{NS}MultiTreeFelledStem": "MultiTreeFelling",
}
_STEM_KEY = f"{NS}StemKey"
_STEM_NUMBER = f"{NS}StemNumber"
_OBJECT_KEY = f"{NS}ObjectKey"
_SUB_OBJECT_KEY = f"{NS}SubObjectKey"
_SPECIES_KEY = f"{NS}SpeciesGroupKey"
_OPERATOR_KEY = f"{NS}OperatorKey"
_HARVEST_DATE = f"{NS}HarvestDate"
_PROCESSING = f"{NS}ProcessingCategory"
_COORDINATES = f"{NS}StemCoordinates"
_LATITUDE = f"{NS}Latitude"
_LONGITUDE = f"{NS}Longitude"
_DBH = f"{NS}DBH"
_STEM_VOLUME = f"{NS}StemVolume"
_LOG = f"{NS}Log"
_LOG_KEY = f"{NS}LogKey"
_PRODUCT_KEY = f"{NS}ProductKey"
_LOG_VOLUME = f"{NS}LogVolume"
_LOG_MEASUREMENT = f"{NS}LogMeasurement"
_LOG_LENGTH = f"{NS}LogLength"
_LOG_DIAMETER = f"{NS}LogDiameter"
_CUTTING = f"{NS}CuttingCategory"
_CUTTING_REASON = f"{NS}CuttingReason"

# The crane tip, as 3.x and 4.x call it.
_AT_THE_TREE = ("Crane tip", "Attachment center")
_BY_MACHINE = ("Machine", None)

_CURVE_START = re.compile(rb'<StemDiameters(?: \w+="[^"]*")*>')
_CURVE_END = b"</StemDiameters>"

Position = tuple[float, float]


def without_diameter_curves(xml: bytes) -> bytes:
    """Cut the whole StemDiameters elements out of a piece of XML. They are over half of a file.

    The piece must come from `as_utf8`, after which every "<" starts a tag.
    """
    *closed, rest = xml.split(_CURVE_END)
    kept = []
    for before in closed:
        start = before.rfind(b"<StemDiameters")
        is_whole = start >= 0 and _CURVE_START.match(before, start)
        kept.append(before[:start] if is_whole else before + _CURVE_END)
    return b"".join([*kept, rest])


def read_stem(element: Element, values: Values) -> Entry | None:
    fields: dict[object, Element] = {}
    position: Position | None = None
    body = None
    for child in element:
        tag = child.tag
        if tag == _COORDINATES:
            if position is None or child.get("receiverPosition", "").startswith(_AT_THE_TREE):
                position = _position(child, values) or position
        elif tag in _BODIES:
            body = child
        else:
            fields[tag] = child
    find = fields.get
    object_key, number = key_of(find(_OBJECT_KEY)), values.whole(find(_STEM_NUMBER))
    key = key_of(find(_STEM_KEY)) or (number is not None and f"{object_key or ''}+{number}")
    if not key:
        values.warn("Some stems have neither a StemKey nor a StemNumber, and were left out")
        return None
    references = [
        object_key and f"object:{object_key}",
        reference(f"sub-object:{object_key}", find(_SUB_OBJECT_KEY)),
        reference("species", find(_SPECIES_KEY)),
        reference("operator", find(_OPERATOR_KEY)),
    ]
    processing = text_of(find(_PROCESSING))
    dbh, felled = None, 0
    logs: list[Log] = []
    if body is not None:
        processing = processing or _BODIES[str(body.tag)]
        dbh, felled, logs = _read_body(body, values, references)
    time = values.time_text(find(_HARVEST_DATE))
    latitude, longitude = position or (None, None)
    stem = Stem(time, number, processing, dbh, latitude, longitude, felled, logs)
    return Entry(key, references, encode(stem), time is None)


def _position(coordinates: Element, values: Values) -> Position | None:
    fields = children(coordinates)
    latitude = _degrees(fields.get(_LATITUDE), "latitudeCategory", 90, values)
    longitude = _degrees(fields.get(_LONGITUDE), "longitudeCategory", 180, values)
    # A receiver without a fix writes zero.
    return (latitude, longitude) if latitude and longitude else None


def _degrees(element: Element | None, category: str, most: int, values: Values) -> float | None:
    if element is None:
        return None
    try:
        degrees = float(element.text or "")
    except ValueError:
        degrees = most + 1
    if not -most <= degrees <= most:
        values.warn_of(element, "a believable number")
        return None
    return -abs(degrees) if element.get(category) in ("South", "West") else degrees


def _read_body(
    body: Element, values: Values, references: list[str | None]
) -> tuple[int | None, int, list[Log]]:
    """Return the DBH, the felled volume and the logs. Their products go into `references`."""
    dbh = None
    volumes: dict[str | None, Element] = {}
    logs: dict[str, Log] = {}
    for child in body:
        tag = child.tag
        if tag == _LOG and len(logs) == MAX_LOGS:
            values.warn(f"Some stems have more than {MAX_LOGS} logs; the rest were left out")
        elif tag == _LOG:
            log, product = _read_log(child, values, len(logs) + 1)
            if log.key in logs:
                values.warn("Some logs of one stem share a LogKey; each was counted")
                log = log._replace(key=f"{log.key}+{len(logs) + 1}")
            logs[log.key] = log
            references.append(product)
        elif tag == _DBH:
            dbh = values.whole(child)
        elif tag == _STEM_VOLUME:
            volumes[child.get("stemVolumeCategory")] = child
    felled = _best(volumes, "m3sub", "m3subEstimated", values) if volumes and not logs else None
    return dbh, felled or 0, list(logs.values())


def _read_log(element: Element, values: Values, place: int) -> tuple[Log, str | None]:
    key = product = reason = length = top_ob = top_ub = None
    volumes: dict[str | None, Element] = {}
    for child in element:
        tag = child.tag
        if tag == _LOG_VOLUME:
            if child.get("logMeasurementCategory") in _BY_MACHINE:
                volumes[child.get("logVolumeCategory")] = child
        elif tag == _LOG_KEY:
            key = key_of(child)
        elif tag == _PRODUCT_KEY:
            product = reference("product", child)
        elif tag == _CUTTING:
            for part in child:
                if part.tag == _CUTTING_REASON:
                    reason = text_of(part)
        elif tag == _LOG_MEASUREMENT and child.get("logMeasurementCategory") in _BY_MACHINE:
            length, top_ob, top_ub = _measurements(child, values)
    measured = values.volume(volumes.get("m3sub"))
    estimated = values.volume(volumes.get("m3subEstimated")) if measured is None else None
    log = Log(
        key or f"+{place}",
        length,
        top_ob,
        top_ub,
        estimated if measured is None else measured,
        _best(volumes, "m3sob", "m3sobEstimated", values),
        estimated or 0,
        _best(volumes, "m3 (price)", "m3 (price) Estimated", values),
        reason,
    )
    return log, product


def _measurements(element: Element, values: Values) -> tuple[int | None, int | None, int | None]:
    length = top_ob = top_ub = None
    for child in element:
        category = child.get("logDiameterCategory")
        if category is None:
            if child.tag == _LOG_LENGTH:
                length = values.whole(child)
        elif category == "Top ob" and child.tag == _LOG_DIAMETER:
            top_ob = values.whole(child)
        elif category == "Top ub" and child.tag == _LOG_DIAMETER:
            top_ub = values.whole(child)
    return length, top_ob, top_ub


def _best(
    volumes: dict[str | None, Element], measured: str, estimated: str, values: Values
) -> int | None:
    volume = values.volume(volumes.get(measured))
    return values.volume(volumes.get(estimated)) if volume is None else volume
