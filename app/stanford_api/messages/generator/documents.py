"""Whole files: the root and header around each type's body."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import ParamSpec, TypeVar

from stanford_api.messages.generator import envelope, instructions, loads, monitoring, reports
from stanford_api.messages.generator.draft import MessageDraft
from stanford_api.messages.generator.markup import element, leaf, leaves, nest
from stanford_api.messages.generator.options import Options
from stanford_api.messages.generator.parts import APPLICATION, decoy
from stanford_api.messages.types import DELTA, NAMESPACE, TYPES

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_CHUNK_BYTES = 64 * 1024
_DECLARATION = b'<?xml version="1.0" encoding="utf-8"?>'
_UNITS = {
    "areaUnit": "ha",
    "diameterUnit": "mm",
    "lengthUnit": "cm",
    "volumeUnit": "m3",
    "weightUnit": "kg",
}
_BODIES: dict[str, Callable[[MessageDraft], Iterator[str]]] = {
    "hpr": reports.hpr,
    "hqc": reports.hqc,
    "fpr": loads.fpr,
    "fqc": reports.fqc,
    "bpr": reports.bpr,
    "mom": monitoring.mom,
    "thp": reports.thp,
    "ogr": reports.ogr,
    "bqc": reports.bqc,
    "spr": loads.spr,
    "ypr": loads.ypr,
    "pin": instructions.pin,
    "spi": instructions.spi,
    "fdi": instructions.fdi,
    "oin": instructions.oin,
    "foi": instructions.foi,
    "boi": instructions.boi,
    "ogi": instructions.ogi,
    "udi": instructions.udi,
    "soi": instructions.soi_or_yoi,
    "yoi": instructions.soi_or_yoi,
    "din": instructions.din,
    "vti": instructions.vti,
    "mcl": instructions.mcl,
}


def _taking(
    build: Callable[_Arguments, Options], write: Callable[[Options], _Result]
) -> Callable[_Arguments, _Result]:
    """`write` with the arguments of `build`, which are then declared once and still checked."""

    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return write(build(*args, **kwargs))

    call.__doc__ = write.__doc__
    return call


def _whole(options: Options) -> bytes:
    """An invented file. See `Options` for the arguments."""
    return b"".join(_chunks(options))


def _chunks(options: Options) -> Iterator[bytes]:
    """An invented file in chunks, in bounded memory. See `Options` for the arguments."""
    draft = MessageDraft(options)
    pieces = {"env": _envelope, "ena": _acknowledgement}.get(options.type_code, _message)(draft)
    chunk = bytearray(_DECLARATION)
    for piece in pieces:
        draft.written += len(piece)
        chunk += piece
        if len(chunk) >= _CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk + b"\n")


def _root(draft: MessageDraft, header: str, body: Iterable[str], **units: str) -> Iterator[bytes]:
    options = draft.options
    name = TYPES[options.type_code].root
    pieces = nest(
        name,
        element(f"{name}Header", header),
        body,
        xmlns=NAMESPACE,
        messageType=DELTA if options.delta else options.type_code,
        version=draft.version,
        versionDate="2025-02-05" if draft.is_v4 else "2015-02-06",
        **units,
    )
    return map(str.encode, pieces)


def _message(draft: MessageDraft) -> Iterator[bytes]:
    options = draft.options
    header = leaves(
        CreationDate=options.created,
        ModificationDate=options.created,
        ApplicationVersionCreated=f"{APPLICATION}, seed {options.seed}",
        ApplicationVersionModified=APPLICATION,
    )
    country = {"countryCodeCategory": "ISO 3166"} if draft.is_v4 else {}
    system = {"coordinateReferenceSystem": "WGS84"} if draft.is_v4 else {}
    header += leaf("CountryCode", 752, **country)
    return _root(draft, header, _BODIES[options.type_code](draft), **_UNITS, **system)


def _transmission(options: Options, number: int = 1) -> str:
    given = options.transmission_id or f"transmission-{options.seed}"
    return leaves(
        TransmissionID=given if number == 1 else f"{given}.{number}",
        TransmissionTime=options.created,
        TransmissionSender=APPLICATION,
    )


def _acknowledgement(draft: MessageDraft) -> Iterator[bytes]:
    options = draft.options
    header = leaves(
        AcknowledgementID=f"receipt-{options.seed}",
        AcknowledgementDate=options.created,
        AcknowledgementSender=options.machine or "machine",
    )
    result = leaves(
        TransmissionReceiver=options.machine or "machine",
        TransmissionStatus="Success" if options.transmission_error is None else "Failure",
        TransmissionError=options.transmission_error,
    )
    answers = (
        element("EnvelopeTransmissionInfo", _transmission(options, number), result)
        for number in draft.repeats(1)
    )
    return _root(draft, header, answers)


def _envelope(draft: MessageDraft) -> Iterator[bytes]:
    options = draft.options
    header = element("TransmissionInfo", _transmission(options)) + decoy("BusinessSender", "sender")
    *opening, closing = _root(draft, header, ())
    yield from opening
    for message in options.embedded:
        yield from envelope.embed_given(message, base64=options.base64)
    room = None if options.size is None else options.size - draft.written
    if not options.embedded or (room is not None and room > 0):
        yield from _invented_message(options, "pin", room)
    if not options.embedded:
        yield from _invented_message(options, "spi", None)
    yield closing


def _invented_message(options: Options, type_code: str, room: int | None) -> Iterator[bytes]:
    # Base64 adds a third, and escaping adds about a fifth.
    size = None if room is None else int(room / (4 / 3 if options.base64 else 1.18))
    chunks = _chunks(replace(options, type_code=type_code, size=size))
    return envelope.embed(type_code, chunks, base64=options.base64)


generate = _taking(Options, _whole)
stream = _taking(Options, _chunks)
