"""Short ways to write the walker's rules for paths in the StanForD namespace."""

from collections.abc import Callable
from functools import partial

from stanford_api.messages.types import NAMESPACE
from stanford_api.messages.xml.walker import Rule

Fields = dict[str, str]


def holding(end: Callable[[], None] | None = None, /, **children: Rule) -> Rule:
    """Return the rule for an element with these children. `end` is called when it closes."""
    return Rule({f"{{{NAMESPACE}}}{name}": rule for name, rule in children.items()}, end=end)


def values_into(fields: Fields, *names: str) -> dict[str, Rule]:
    """Return rules that put the first value of each named child into `fields`."""
    return {name: Rule(value=partial(fields.setdefault, name)) for name in names}
