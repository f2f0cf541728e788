"""Words a bad setting so that it says what to type. No value is repeated: it may be a secret."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from stanford_api.errors import InvalidInput

# By the beginning of pydantic's name for the fault. `key` is the setting's own name.
_ADVICE = {
    ("missing",): "it is missing. Add {key} = …",
    ("tuple_", "list_"): 'write a list in brackets, such as {key} = ["one", "two"]',
    ("dict_", "model_"): 'write a table, such as {key} = {{ name = "value" }}',
    ("string_type", "path_type"): "write it in quotes, as {key} = '…'",
    ("string_too_short", "too_short"): "it cannot be empty",
    ("int_",): "write a whole number, such as {key} = 10",
    ("float_", "finite_number"): "write a number without a unit, such as {key} = 10 or 0.5",
    ("bool_",): "write {key} = true or {key} = false",
    ("byte_size",): 'write a size, such as {key} = "500MiB" or "2GiB"',
    ("literal_error",): "write {expected}",
    ("greater_than_equal",): "write a number of at least {ge:g}",
    ("greater_than",): "write a number above {gt:g}",
    ("less_than_equal",): "write a number of at most {le:g}",
}


def settings_error(
    error: ValidationError, *table: str, model: type[BaseModel] = BaseModel
) -> InvalidInput:
    """Return one error that names each setting at fault. `table` is where `model` is written."""
    faults = error.errors()
    lines = []
    for fault in faults:
        place = fault["loc"]
        # A list whose only item is bad is also reported as empty.
        if fault["type"] == "too_short" and any(each["loc"][:-1] == place for each in faults):
            continue
        names = [*table, *(part for part in place if isinstance(part, str) and part != "[key]")]
        advice = _advice(fault, names, model)
        lines.append(f"{'.'.join(names)}: {advice}" if names else advice)
    return InvalidInput(f"Bad setting. {'; '.join(dict.fromkeys(lines))}", code="bad_setting")


def _advice(fault: Mapping[str, Any], names: list[str], model: type[BaseModel]) -> str:
    key = names[-1] if names else ""
    if fault["type"] == "extra_forbidden":
        return f"no such setting{_hint(key, fault['loc'][:-1], fault['input'], model)}"
    if fault["type"] == "string_type" and isinstance(fault["loc"][-1], int):
        return f'write each item in quotes, as {key} = ["…"]'
    for kinds, advice in _ADVICE.items():
        if fault["type"].startswith(kinds):
            return advice.format(key=key, **fault.get("ctx", {}))
    return str(fault["msg"]).removeprefix("Value error, ")


def _hint(key: str, path: tuple[str | int, ...], value: object, root: type[BaseModel]) -> str:
    """Say what an unknown key was probably meant to be."""
    model = root
    for part in path:
        if field := model.model_fields.get(str(part)):
            model = next(_models_in(field.annotation), model)
    if path and key in root.model_fields:
        return " in this table. Move it up, above the [table] headings"
    for meant in difflib.get_close_matches(key.lower(), model.model_fields, 1, cutoff=0.7):
        return f". Did you mean {meant}?"
    if path and isinstance(value, dict):
        return '. A name that holds a dot needs quotes, as in [table."17.10"]'
    return ""


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
