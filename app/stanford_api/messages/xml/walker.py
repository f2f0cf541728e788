"""Walks XML as it streams past, calling back only for the paths that were asked for.

libxml2 builds the tree a batch at a time without the GIL. After each batch we visit the few
elements that matter and cut away all but the open ones. Parser events would instead take the GIL
for every element, which is many times slower beside a busy thread.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

from lxml import etree

from stanford_api.errors import InvalidInput, StanfordError, TooLarge
from stanford_api.messages.xml.decoding import PARSER_OPTIONS
from stanford_api.messages.xml.markup import long_tag_lengths, malformed

Element = etree._Element

MAX_PROLOG_BYTES = 1024 * 1024
MAX_NAMES = 100_000
MAX_LONG_NAME_BYTES = 8 * 1024 * 1024
MAX_NAMESPACES = 256
MAX_VALUE_CHARS = 2000
MAX_WHOLE_BYTES = 8 * 1024 * 1024
PARSER_MAX_DEPTH = 256

_POSITION = re.compile(r",? line \d+, column \d+$")
_BARE_AMPERSAND = 'a "&" in text must be written "&amp;"'
_TAIL_BYTES = 1024
_PROBE_EVERY_BYTES = 1024 * 1024
# In a batch without tags: a place that is inside neither a reference nor a character.
_BETWEEN_CHARACTERS = re.compile(rb"&|(?<=[^&]{64})(?:[^\x80-\xbf\n]|(?<!\r)\n)")


@dataclass(slots=True)
class Rule:
    """What to do at one path. `children` is keyed by tag, "{*}Name" or "*"."""

    children: dict[str, "Rule"] = field(default_factory=dict)
    start: Callable[[Element], None] | None = None
    end: Callable[[], None] | None = None
    value: Callable[[str], object] | None = None
    """Gets the trimmed text, unless blank. A text over MAX_VALUE_CHARS is cut near there."""
    text: Callable[[str], None] | None = None
    """Gets all the text, in pieces."""
    whole: Callable[[Element], None] | None = None
    """Gets the complete element with all that is inside it, but not its own attributes."""


@dataclass(slots=True)
class _Open:
    element: Element
    began_at: int
    value: str = ""


_IGNORE = Rule()


class Walker:
    """Parses the output of `Decoder` and applies the rules. Only one thread may feed it."""

    def __init__(self, on_root: Callable[[Element], Rule], *, max_depth: int, exact_text: bool):
        self._on_root = on_root
        self._max_depth = min(max_depth, PARSER_MAX_DEPTH)
        self._exact_text = exact_text
        self._marker: Element | None = None
        self._long_name_bytes = 0
        self._rule = _IGNORE
        self._open: list[_Open] = []
        self._fed_bytes = 0
        self._prolog_bytes = 0
        self._unprobed_bytes = 0
        self._tail = b""
        self.root: Element | None = None

    def feed(self, data: bytes) -> None:
        self._fed_bytes += len(data)
        self._tail = (self._tail + data[-_TAIL_BYTES:])[-_TAIL_BYTES:]
        if self.root is None:
            data = self._find_root(data)
        elif not data:
            return
        if self.root is not None:
            self._unprobed_bytes += len(data)
            self._parse(self._probe(data) if self._unprobed_bytes > _PROBE_EVERY_BYTES else data)
            self._visit_root(self.root, is_complete=False)

    def close(self, rest: bytes) -> None:
        self.feed(rest)
        try:
            root = self._parser.close()
        except etree.XMLSyntaxError as error:
            raise self._fault_at_end(error) from None
        if self.root is None:
            self._rule = self._on_root(root)
        self._visit_root(root, is_complete=True)

    def _begin(self) -> Element:
        """Make the parser, in the thread that will use it. Returns a handle on its document."""
        self._parser = etree.XMLPullParser(
            ("pi",), remove_blank_text=not self._exact_text, **PARSER_OPTIONS
        )
        # The decoder drops all processing instructions, so this is the only one.
        self._parser.feed(b"<?start here?>")
        self._is_too_deep = etree.XPath(f"({'/*' * (self._max_depth + 1)})[1]")
        self._known_names = self._names = _count_names()
        marker: Element = next(iter(self._parser.read_events()))[1]
        return marker

    def _find_root(self, data: bytes) -> bytes:
        """Parse one tag at a time, so that the root is judged before any fault behind it."""
        if self._marker is None:
            self._marker = self._begin()
        position = 0
        while self.root is None and position < len(data):
            end = data.find(b">", position) + 1 or len(data)
            self._parse(data[position:end])
            self._prolog_bytes += end - position
            position = end
            self.root = self._marker.getnext()
            if self.root is not None:
                self._rule = self._on_root(self.root)
            elif self._prolog_bytes > MAX_PROLOG_BYTES:
                message = f"No root element starts within the limit of {MAX_PROLOG_BYTES} bytes"
                raise TooLarge(message, code="prolog_too_long")
        return data[position:]

    def _probe(self, data: bytes) -> bytes:
        """Check that the parser still moves: after a stray "&" or quote it hoards all it is fed."""
        position = data.find(b"<")
        if position < 0:
            match = _BETWEEN_CHARACTERS.search(data)
            if match is None:
                return data
            position = match.start()
        self._unprobed_bytes = 0
        self._parse(data[:position] + b"<?probe?>")
        for _, probe in self._parser.read_events():
            parent = probe.getparent()
            if parent is not None:
                parent.remove(probe)
            return data[position:]
        try:
            self._parser.close()
        except etree.XMLSyntaxError as error:
            raise self._fault(error.code, error.lineno or 1, error.msg) from None
        raise AssertionError("The parser accepted a document without parsing its end")

    def _parse(self, data: bytes) -> None:
        try:
            self._parser.feed(data)
        except etree.XMLSyntaxError as error:
            raise self._fault(error.code, error.lineno or 1, error.msg) from None
        # An undeclared prefix is logged but not raised.
        for entry in self._parser.feed_error_log.filter_from_errors():
            raise self._fault(entry.type, entry.line, entry.message)
        self._check_names(data)

    def _check_names(self, data: bytes) -> None:
        before, self._names = self._names, _count_names()
        if self._names - self._known_names > MAX_NAMES:
            message = f"The XML uses more than the limit of {MAX_NAMES} different names"
            raise TooLarge(message, code="too_many_names")
        # lxml tells only how many names are new, so the tags that could hold them are charged.
        lengths = long_tag_lengths(data) if self._names > before else []
        if lengths:
            self._long_name_bytes += min(sum(lengths), (self._names - before) * max(lengths))
        if self._long_name_bytes > MAX_LONG_NAME_BYTES:
            message = f"The XML's long names are over the limit of {MAX_LONG_NAME_BYTES} bytes"
            raise TooLarge(message, code="too_many_names")

    def _fault(self, code: int, line: int, reason: str) -> StanfordError:
        if "Excessive depth" in reason:
            return self._too_deep(line)
        reason = " ".join(_POSITION.sub("", reason).split())[:300]
        if code in (etree.ErrorTypes.ERR_NO_MEMORY, etree.ErrorTypes.ERR_RESOURCE_LIMIT):
            message = f"The XML is over a limit of the parser's memory at line {line}"
            return TooLarge(message, code="too_large")
        return malformed(line, _BARE_AMPERSAND if "EntityRef" in reason else reason)

    def _fault_at_end(self, error: etree.XMLSyntaxError) -> StanfordError:
        # The parser waits for more after a stray "&" or quote, so those too surface only here.
        if self.root is not None and not self._tail.endswith(b"<!--"):
            name = re.escape(etree.QName(self.root).localname.encode())
            if re.search(rb"</([^<>:]+:)?%b\s*>" % name, self._tail):
                return self._fault(error.code, error.lineno or 1, error.msg)
        message = f"The XML ends too early, at line {error.lineno or 1}: the file is truncated"
        return InvalidInput(message, code="truncated")

    def _too_deep(self, line: int | None) -> TooLarge:
        message = f"The XML is nested deeper than the limit of {self._max_depth} at line {line}"
        return TooLarge(message, code="too_deep")

    def _visit_root(self, root: Element, *, is_complete: bool) -> None:
        if self._max_depth < PARSER_MAX_DEPTH:
            for element in self._is_too_deep(root):
                raise self._too_deep(element.sourceline)
        was_open, self._open = self._open, []
        self._resume(root, self._rule, was_open, is_complete)
        # lxml frees an element at once only if nothing refers to it, and else first copies it out.
        del was_open
        for parent, last in pairwise(state.element for state in self._open):
            # The parser adds to the last child, which must stay. Nothing else is needed again.
            del parent[:-1]
            last.tail = None
            last.attrib.clear()
        # Declarations stay in memory for as long as their element is open.
        if self._open and len(self._open[-1].element.nsmap) > MAX_NAMESPACES:
            message = f"The XML has more than the limit of {MAX_NAMESPACES} namespaces in scope"
            raise TooLarge(message, code="too_many_names")

    def _resume(
        self, element: Element, rule: Rule, was_open: list[_Open], is_complete: bool
    ) -> None:
        """Visit an element that an earlier batch left open, or that this one leaves open."""
        state = was_open[0] if was_open else _Open(element, self._fed_bytes)
        if rule.whole:
            if is_complete:
                rule.whole(element)
            else:
                self._keep_whole(state)
            return
        if not was_open and rule.start:
            rule.start(element)
        _take_text(element, rule, state)
        if not is_complete:
            self._open.append(state)
        self._resume_children(element, rule, was_open[1:], is_complete)
        if is_complete:
            _finish(rule, state.value)

    def _keep_whole(self, state: _Open) -> None:
        if self._fed_bytes - state.began_at > MAX_WHOLE_BYTES:
            line = state.element.sourceline
            message = f"The element at line {line} is over the limit of {MAX_WHOLE_BYTES} bytes"
            raise TooLarge(message, code="too_large")
        self._open.append(state)

    def _resume_children(
        self, element: Element, rule: Rule, was_open: list[_Open], is_complete: bool
    ) -> None:
        first = was_open[0].element if was_open else None
        last = None if is_complete else next(element.iterchildren(reversed=True), None)
        if first is not None and first is not last:
            self._resume(first, _rule_for(first, rule), was_open, True)
        if rule.children:
            for child in element.iterchildren(*rule.children):
                if child is not first and child is not last:
                    _visit(child, _rule_for(child, rule))
        if last is not None:
            self._resume(last, _rule_for(last, rule), was_open if last is first else [], False)


def _visit(element: Element, rule: Rule) -> None:
    """Visit an element that began and ended in one batch."""
    if rule.whole:
        rule.whole(element)
        return
    if rule.start:
        rule.start(element)
    if rule.children:
        for child in element.iterchildren(*rule.children):
            _visit(child, _rule_for(child, rule))
    elif rule.text:
        rule.text(element.text or "")
    _finish(rule, element.text if rule.value else None)


def _take_text(element: Element, rule: Rule, state: _Open) -> None:
    text = element.text
    if text:
        element.text = None
        if rule.text:
            rule.text(text)
        if rule.value:
            value = (state.value + text).lstrip()
            state.value = value[:MAX_VALUE_CHARS] + value[MAX_VALUE_CHARS:].lstrip()[:1]


def _finish(rule: Rule, text: str | None) -> None:
    value = text and text.strip()
    if rule.value and value:
        rule.value(value[: MAX_VALUE_CHARS + 1])
    if rule.end:
        rule.end()


def _rule_for(child: Element, parent: Rule) -> Rule:
    tag = str(child.tag)
    rules = parent.children
    return rules.get(tag) or rules.get("{*}" + tag.rpartition("}")[2]) or rules.get("*", _IGNORE)


def _count_names() -> int:
    return int(etree.memory_debugger.dict_size())  # type: ignore[attr-defined]
