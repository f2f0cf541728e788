"""The fake eMaint's database: tables, and GetAnyData's filters, sorting and pages."""

import operator
import re
from datetime import datetime

# The key comes first. The vendor names MON_READ but not its columns, so those are invented.
COLUMNS = {
    "COMPINFO": "compid comp_desc amrasset status assignto assignid",
    "WORK": "wo compid brief_desc assignid date_wo standard workstatus stattype line_no aprv_pri "
    "action billable date_cmpl sch_date adddate editdate work_desc wo_type",
    "WO_PROCS": "cuid wo proc_seq task_no task_desc complete standard",
    "ARINVT01": "item onhand",
    "INVLOC": "cuid item invloc onhand",
    "MON_READ": "cuid compid monit_id read_date read_value",
}
_COMPARISONS = {
    "eq": operator.eq,
    "gt": operator.gt,
    "gte": operator.ge,
    "lt": operator.lt,
    "lte": operator.le,
}
_TEXT_TESTS = {
    "startswith": str.startswith,
    "endswith": str.endswith,
    "contains": operator.contains,
    "containany": lambda text, words: any(word in text for word in words.split()),
    "containall": lambda text, words: all(word in text for word in words.split()),
    "isempty": lambda text, _: not text,
}
_OPPOSITES = {"neq": "eq"} | {
    f"not{name}": name
    for name in ("startswith", "endswith", "contains", "isempty", "isnull", "between")
}


class Refusal(Exception):
    """Becomes a 200 with valid "false"."""

    def __init__(self, message, **extras):
        super().__init__(message)
        self.extras = extras


class Table:
    def __init__(self, name):
        self.name = name
        self.columns = COLUMNS[name].split()
        self.key = self.columns[0]
        self.rows = []
        self.deleted = []
        self.widths = {}
        """Text beyond a column's width is cut off without a word."""

    def column(self, name):
        plain = name.strip().lower().removeprefix(f"{self.name.lower()}__")
        if plain not in self.columns:
            raise Refusal(f"Column {name} is not found in {self.name}.")
        return plain

    def checked(self, values):
        row = {self.column(name): value for name, value in values.items()}
        return row | {name: row[name][:width] for name, width in self.widths.items() if name in row}

    def insert(self, values):
        row = dict.fromkeys(self.columns) | self.checked(values)
        if row[self.key] in (None, ""):
            raise Refusal(f"{self.key} is required.")
        if any(str(old[self.key]) == str(row[self.key]) for old in self.rows + self.deleted):
            raise Refusal("Record already exists.")
        self.rows.append(row)
        return row

    def find(self, key, *, deleted=False):
        for row in self.deleted if deleted else self.rows:
            if str(row[self.key]) == str(key):
                return row
        raise Refusal(f"{self.name} table record not found.")

    def select(self, body, page_cap):
        columns = [self.column(name) for name in body["columns"].split(",") if name]
        rows = [row for row in self.rows if self._passes(row, body["filter"])]
        for order in reversed(body["sortBy"]):
            name = self.column(order["field"])
            downwards = {"asc": False, "desc": True}[order["dir"].lower()]
            rows.sort(key=lambda row, name=name: _sort_key(row[name]), reverse=downwards)
        size = min(body["pageSize"], page_cap)
        if body["pageNumber"] < 1 or size < 1:
            raise Refusal("Invalid page.")
        page = rows[(body["pageNumber"] - 1) * size :][:size]
        return [{name: row[name] for name in columns or self.columns} for row in page]

    def _passes(self, row, condition):
        if "logic" in condition:
            combine = {"and": all, "or": any}[condition["logic"].lower()]
            return combine([self._passes(row, part) for part in condition["filters"]])
        name = condition["operator"]
        cell = row[self.column(condition["field"])]
        return _test(_OPPOSITES.get(name, name), cell, condition) != (name in _OPPOSITES)


def parse_time(text):
    """The vendor writes times with colons or dots, with or without Z."""
    text = re.sub(r"T(\d\d)\.(\d\d)\.", r"T\1:\2:", text).removesuffix("Z")
    return datetime.fromisoformat(f"{text}{'' if 'T' in text else 'T00:00'}+00:00")


def _test(name, cell, condition):
    if name == "isnull":
        return cell is None
    if name in _TEXT_TESTS:
        return _TEXT_TESTS[name](_text(cell), _text(condition.get("value")))
    if name == "between":
        low, high = condition["value"], condition["value2"]
        return _compare("gte", cell, low) and _compare("lte", cell, high)
    if name not in _COMPARISONS:
        raise Refusal(f"Unknown operator {name}.")
    return _compare(name, cell, condition["value"])


def _compare(name, cell, value):
    if cell is None:
        return False
    if type(cell) in (int, float):
        return _COMPARISONS[name](cell, float(value))
    if re.match(r"\d{4}-\d\d-\d\dT", str(cell)):
        return _COMPARISONS[name](parse_time(cell), parse_time(value))
    return _COMPARISONS[name](_text(cell), _text(value))


def _text(value):
    return "" if value is None else str(value).lower()


def _sort_key(cell):
    return (cell, "") if type(cell) in (int, float) else (float("-inf"), _text(cell))
