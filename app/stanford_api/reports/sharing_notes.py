"""What an owner should know about sharing: what a company misses, and what else it gets."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, FromClause, Select, exists, func, select

from stanford_api.access.actors import User, manages
from stanford_api.access.assignment import Assignment
from stanford_api.common.text import counted
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import machines
from stanford_api.storage.tables.reports import file_objects, files, shares


@dataclass(frozen=True)
class LeftOut:
    """A file that an organisation does not get, although it holds one of its objects."""

    file_id: str
    name: str
    numbers: str
    """The stems or loads of that object in the file."""
    reason: str

    def describe(self) -> str:
        holding = f", with numbers {self.numbers}" if self.numbers else ""
        return f"{self.name} ({self.file_id}{holding}): {self.reason}"


def files_left_out(
    store: Store, actor: User, object_ids: Sequence[str], business_id: str
) -> list[LeftOut]:
    """List the files of these objects that the organisation does not get."""
    with store.database.read() as connection:
        return left_out(connection, object_ids, business_id, manages(actor, files.c.machine_id))


def left_out_by_rule(connection: Connection, rule: Assignment) -> list[LeftOut]:
    """List the files of the objects that a rule matches which its organisation does not get."""
    if rule.field == "calibrations":
        return []
    named, file = file_objects.alias(), files.alias()
    matched = (
        select(named.c.object_id)
        .join_from(named, file)
        .where(file.c.machine_id == rule.machine_id, matches(rule, named))
    )
    return left_out(connection, matched, rule.business_id)


def matches(rule: Assignment, named: FromClause) -> ColumnElement[bool]:
    """Whether the rule speaks of this row of `file_objects`."""
    column = named.c.user_id if rule.field == "object" else named.c.contract_number
    return (column == rule.value) & named.c.business_id.is_(None)


def warnings_for(connection: Connection, *which: ColumnElement[bool]) -> list[str]:
    """Say what else is in the files that these conditions on `files` and `shares` select."""
    new = (
        select(files.c.number, files.c.product_organisations, shares.c.business_id)
        .add_columns(files.c.received_at <= machines.c.transferred_at)
        .select_from(shares.join(files).join(machines, machines.c.id == files.c.machine_id))
        .where(*which)
    )
    others: set[str] = set()
    priced, inherited, unread = set(), set(), set()
    for number, named, business_id, is_inherited in connection.execute(new):
        if foreign := set(named or ()) - {business_id}:
            others |= foreign
            priced.add(number)
        if named is None:
            unread.add(number)
        if is_inherited:
            inherited.add(number)
    warnings = [foreign_products(counted(len(priced), "file"), others)] if priced else []
    if unread:
        warnings.append(
            f"The products in {counted(len(unread), 'file')} have not been checked yet."
        )
    if inherited:
        warnings.append(f"{counted(len(inherited), 'file')} came in under an earlier owner.")
    return warnings


def foreign_products(subject: str, others: set[str]) -> str:
    """Return the warning for files whose products name organisations that do not get them."""
    named = ", ".join(sorted(others))
    return (
        f"The products in {subject} name another logging organisation: {named}. "
        "A file goes out whole, with their price lists."
    )


def left_out(
    connection: Connection,
    object_ids: Sequence[str] | Select[str],
    business_id: str,
    *conditions: ColumnElement[bool],
) -> list[LeftOut]:
    """List the same within a transaction, among the files that meet the conditions."""
    found = file_objects.c
    is_shared = exists().where(
        shares.c.file_number == files.c.number, shares.c.business_id == business_id
    )
    other = file_objects.alias()
    objects_in_file = select(func.count()).where(other.c.file_number == files.c.number)
    rows = connection.execute(
        select(files.c.id, files.c.name, found.numbers, files.c.is_unassigned)
        .add_columns(found.user_id, found.contract_number, found.business_id)
        .add_columns(objects_in_file.scalar_subquery().label("objects"))
        .join_from(files, file_objects)
        .where(found.object_id.in_(object_ids), ~is_shared, *conditions)
        .order_by(files.c.number)
    )
    missed: dict[str, LeftOut] = {}
    for row in rows:
        if row.business_id:
            reason = f"it names the organisation {row.business_id}"
        elif row.is_unassigned and row.objects > 1:
            reason = "it holds an object that has no organisation yet"
        else:
            reason = (
                f"in it the object is {row.user_id or 'unnamed'}, "
                f"with contract {row.contract_number or 'none'}"
            )
        missed.setdefault(row.id, LeftOut(row.id, row.name, row.numbers, reason))
    return list(missed.values())
