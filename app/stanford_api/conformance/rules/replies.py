"""The form of replies: error bodies and headers."""

from collections.abc import Iterator
from contextlib import suppress
from email.message import Message
from functools import partial

from stanford_api.conformance.checks import Checks
from stanford_api.conformance.exchanges import Exchange
from stanford_api.conformance.expectations import Needs, error, expect
from stanford_api.conformance.standard import END, INSTRUCTIONS, REPORTS, START
from stanford_api.conformance.survey import ANY_ENCODING, INVENTED, Survey

checks = Checks()


def _report_list(survey: Survey) -> str:
    return survey.path(survey.first_offered(REPORTS))


def _bad_date(name: str, survey: Survey) -> None:
    reply = survey.get(_report_list(survey), {name: "not-a-date"})
    message, entries = error(reply, 400)
    expect(message, "Message is empty.", reply)
    # The standard also calls the two StartTime and EndTime.
    stem = name.removesuffix("Date").lower()
    expect(any(stem in entry.lower() for entry in entries), f"No Entry names {name}.", reply)


for _name in (START, END):
    checks.add(
        f"error.400.{_name.lower()}",
        f"A malformed {_name} is 400, with a reason, and with the parameter as an Entry.",
    )(partial(_bad_date, _name))


@checks.add("error.401", 'The Message of a 401 is only "Unauthorized".')
def _unauthorized(survey: Survey) -> None:
    _expect_message(survey.send("GET", survey.spelling, None), 401, "Unauthorized")


@checks.add("error.404.path", 'An unknown path is 404, and its Message is only "Not found".')
def _unknown_path(survey: Survey) -> None:
    for path in (INVENTED, survey.path(INVENTED)):
        _expect_message(survey.get(path), 404, "Not found")


@checks.add("error.404.file", 'An unknown file id is 404, and its Message is only "Not found".')
def _unknown_file(survey: Survey) -> None:
    survey.first_offered(REPORTS)
    for file_type in survey.offered(REPORTS):
        _expect_message(survey.download(file_type, INVENTED), 404, "Not found")


@checks.add("error.405", 'A 405 says "The <method> method is not supported on this resource".')
def _wrong_method(survey: Survey) -> None:
    for method in ("POST", "PUT", "DELETE"):
        reply = survey.send(method, "Capabilities", survey.main)
        wanted = f"The {method} method is not supported on this resource"
        is_said = wanted.lower() in error(reply, 405)[0].lower()
        expect(is_said, f'Message lacks "{wanted}".', reply)


def _expect_message(reply: Exchange, status: int, wanted: str) -> None:
    expect(error(reply, status)[0] == wanted, f'Message is not just "{wanted}".', reply)


def specimens(survey: Survey) -> Iterator[Exchange]:
    """Yield a reply of each kind that has a body. Without a file, the check is not tested."""
    yield from map(survey.get, ("", "Capabilities", survey.spelling, survey.path(INVENTED)))
    yield survey.send("GET", survey.spelling, None)
    yield survey.send("PUT", "Capabilities", survey.main)
    yield from map(survey.listing, survey.offered((*REPORTS, *INSTRUCTIONS)))
    yield survey.get(_report_list(survey), {START: "not-a-date"})
    yield survey.get(_report_list(survey), headers={"Accept-Encoding": ANY_ENCODING})
    yield from _downloads(survey)


def _downloads(survey: Survey) -> Iterator[Exchange]:
    sample = survey.any_sample()
    yield survey.download(sample.file_type, sample.id)
    for file_type in survey.offered(REPORTS):
        with suppress(Needs):
            yield survey.any_sample(file_type).reply


def media_type(reply: Exchange) -> str:
    return str(reply.headers.get("content-type", "")).partition(";")[0].strip().lower()


@checks.add("header.content-type", "Content-Type is application/xml or text/xml.")
def _content_type(survey: Survey) -> None:
    for reply in specimens(survey):
        found = media_type(reply)
        is_xml = found in ("application/xml", "text/xml")
        expect(is_xml, f"Content-Type is {found or 'missing'}.", reply)


@checks.add("header.content-length", "Content-Length gives the size of the body.")
def _content_length(survey: Survey) -> None:
    for reply in specimens(survey):
        length = reply.headers.get("content-length")
        expect(length, "Content-Length is missing.", reply)
        expect(length == str(reply.wire_size), f"The body has {reply.wire_size} bytes.", reply)


@checks.add("header.content-disposition", "A file comes as an attachment with a file name.")
def _content_disposition(survey: Survey) -> None:
    for reply in _downloads(survey):
        parsed = Message()
        parsed["content-disposition"] = reply.headers.get("content-disposition", "")
        is_right = parsed.get_content_disposition() == "attachment" and parsed.get_filename()
        expect(is_right, 'There is no Content-Disposition: attachment; filename="...".', reply)
