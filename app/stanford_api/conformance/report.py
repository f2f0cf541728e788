"""Results as text for a terminal, and as JUnit XML."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from lxml import etree

from stanford_api.conformance.checks import Result, Verdict

_WIDTH = 100


def in_groups(results: Iterable[Result]) -> Iterator[list[Result]]:
    return (list(group) for _, group in groupby(results, lambda result: result.check.group))


def progress(group: Sequence[Result]) -> str:
    counts = Counter(result.verdict for result in group)
    tally = ", ".join(f"{counts[each]} {each.value}" for each in Verdict if counts[each])
    return f"{group[0].check.group:<14}{tally}"


def details(results: Sequence[Result]) -> Iterator[str]:
    """Yield what was not tested, one account for each cause of failure, and the totals."""
    for verdict in (Verdict.DOES_NOT_APPLY, Verdict.NOT_TESTED):
        for alike in _by_cause(results, verdict):
            yield from ("", f"{verdict.value.upper()}: {alike[0].reason}", *_names(alike))
    for first, *others in _by_cause(results, Verdict.FAILED):
        yield from ("", f"FAILED: {first.check.name}")
        yield from (f"  {line}" for line in _account(first))
        if others:
            yield from (f"  Failed in the same way ({len(others)}):", *_names(others))
    counts = Counter(result.verdict for result in results)
    shown = [each for each in Verdict if counts[each] or each is not Verdict.DOES_NOT_APPLY]
    yield from ("", ", ".join(f"{counts[each]} {each.value}" for each in shown))


def _by_cause(results: Sequence[Result], verdict: Verdict) -> Iterable[list[Result]]:
    groups: dict[str, list[Result]] = {}
    for result in results:
        if result.verdict is verdict:
            groups.setdefault(result.cause or result.reason, []).append(result)
    return groups.values()


def _names(results: Sequence[Result]) -> list[str]:
    names = ", ".join(result.check.name for result in results)
    return [f"  {line}" for line in textwrap.wrap(names, _WIDTH - 2, break_on_hyphens=False)]


def _account(result: Result) -> list[str]:
    return [f"Rule:    {result.check.rule}", f"Problem: {result.reason}", *result.transcript]


def junit(results: Sequence[Result]) -> bytes:
    """Return JUnit XML, where a rule that does not apply is a property and no skipped test."""
    tests = [result for result in results if result.verdict is not Verdict.DOES_NOT_APPLY]
    counts = Counter(result.verdict for result in tests)
    totals = {
        "name": "StanForD File REST-API 1.0",
        "tests": str(len(tests)),
        "failures": str(counts[Verdict.FAILED]),
        "errors": "0",
        "skipped": str(counts[Verdict.NOT_TESTED]),
        "time": f"{sum(result.seconds for result in results):.3f}",
    }
    root = etree.Element("testsuites", totals)
    suite = etree.SubElement(root, "testsuite", totals)
    properties = etree.SubElement(suite, "properties")
    for result in results:
        check = result.check
        if result.verdict is Verdict.DOES_NOT_APPLY:
            etree.SubElement(properties, "property", name=check.name, value=result.reason)
            continue
        case = etree.SubElement(
            suite, "testcase", classname=check.group, name=check.name, time=f"{result.seconds:.3f}"
        )
        if result.verdict is not Verdict.PASSED:
            tag = "failure" if result.verdict is Verdict.FAILED else "skipped"
            etree.SubElement(case, tag, message=result.reason).text = "\n".join(_account(result))
    return etree.tostring(root, xml_declaration=True, encoding="utf-8", pretty_print=True)
