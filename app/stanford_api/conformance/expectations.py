"""The ways in which a check ends early, and the expectations that checks share."""

from lxml import etree

from stanford_api.conformance.exchanges import Exchange, valid_document


class Failure(Exception):
    """The server broke the rule. `cause` ties it to failures that are worded otherwise."""

    def __init__(self, problem: str, *exchanges: Exchange, cause: str = "") -> None:
        super().__init__(problem)
        self.exchanges = exchanges
        self.cause = cause


class Needs(Exception):
    """The check cannot tell. The message completes the words "It needs"."""


class DoesNotApply(Exception):
    """The standard exempts this kind of server. The message gives the reason."""


def expect(condition: object, problem: str, *exchanges: Exchange, cause: str = "") -> None:
    if not condition:
        raise Failure(problem, *exchanges, cause=cause)


def expect_status(reply: Exchange, *wanted: int) -> Exchange:
    expect(not reply.flaw, f"The reply could not be read: {reply.flaw}.", reply)
    choices = " or ".join(map(str, wanted))
    # A server's error is one fault whatever was wanted instead.
    cause = f"status {reply.status}" if reply.status >= 500 else ""
    expect(
        reply.status in wanted, f"The status is {reply.status}, not {choices}.", reply, cause=cause
    )
    return reply


def document(reply: Exchange, schema: str, status: int = 200) -> etree._Element:
    try:
        return valid_document(expect_status(reply, status).body, schema)
    except ValueError as error:
        raise Failure(f"The body {error}", reply, cause=f"the form of {schema}") from None


def texts(root: etree._Element, path: str) -> list[str]:
    return [element.text or "" for element in root.findall(path)]


def entries(reply: Exchange) -> list[str]:
    found = texts(document(reply, "response"), "Entry")
    expect(all(found), "An Entry is empty.", reply)
    return found


def error(reply: Exchange, status: int) -> tuple[str, list[str]]:
    """Return the message and entries of a well-made error."""
    root = document(reply, "error", status)
    code = root.findtext("Code")
    expect(code == str(status), f"Code is {code}, and the status is {status}.", reply, cause="Code")
    return root.findtext("Message") or "", texts(root, "Entry")
