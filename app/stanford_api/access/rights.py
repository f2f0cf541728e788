"""The one rule on who may see or send what, as SQL that every query embeds."""

from sqlalchemy import (
    ColumnElement,
    FromClause,
    SQLColumnExpression,
    and_,
    bindparam,
    exists,
    literal_column,
    or_,
    select,
)

from stanford_api.common.times import now
from stanford_api.storage.tables.access import grants, machines, users
from stanford_api.storage.tables.base import Instant
from stanford_api.storage.tables.reports import files, shares

ANY = "*"

Text = str | SQLColumnExpression[str]
UserId = int | SQLColumnExpression[int]

_WILDCARD = literal_column(f"'{ANY}'", grants.c.machine_id.type)
# Made once, since an alias costs more to build than the rest of the rule.
_ALIASES = grants.alias(), machines.alias(), users.alias()
_SHARE = shares.alias()
_NOW = bindparam("rights_at", callable_=now, type_=Instant)


def has_right(
    user_id: UserId,
    machine_id: Text,
    business_id: Text | None = None,
    file_type: Text | None = None,
    *,
    to_figures: bool = False,
) -> ColumnElement[bool]:
    """Whether the user may fetch or send such files. None stands for some organisation, or type.

    One grant must cover all of it: rights never combine across grants.
    """
    grant, machine, user = _ALIASES
    wanted = {"machine_id": machine_id, "business_id": business_id, "file_type": file_type}
    covers: list[ColumnElement[bool]] = [
        grant.c[column].in_([value, _WILDCARD])
        for column, value in wanted.items()
        if value is not None
    ]
    if not to_figures:
        covers.append(~grant.c.figures_only)
    return or_(
        exists().where(grant.c.user_id == user_id, *covers, _IN_FORCE).correlate_except(grant),
        exists()
        .where(machine.c.id == machine_id, machine.c.owner_id == user_id)
        .correlate_except(machine),
        exists().where(user.c.id == user_id, user.c.is_admin).correlate_except(user),
    )


def has_figures_right(
    user_id: UserId,
    machine_id: Text,
    business_id: Text | None = None,
    file_type: Text | None = None,
) -> ColumnElement[bool]:
    """Whether the user may see the production figures from such files.

    An organisation that is NULL in SQL is matched by a grant for every organisation only.
    """
    return has_right(user_id, machine_id, business_id, file_type, to_figures=True)


def opens(user_id: UserId, share: FromClause) -> ColumnElement[bool]:
    """Whether this row of `shares` shows its file to the user."""
    return has_right(user_id, share.c.machine_id, share.c.business_id, share.c.type)


def sees_file(user_id: UserId) -> ColumnElement[bool]:
    """Whether the user may fetch the file, for a query on `files`."""
    share = _SHARE
    of_file = share.c.file_number == files.c.number
    return exists().where(of_file, opens(user_id, share)).correlate_except(share)


def on_reached_machine(user_id: int, machine_id: SQLColumnExpression[str]) -> ColumnElement[bool]:
    """Whether the user has some right on the machine. It lets a query skip all other machines."""
    machine, grant = machines.alias(), grants.alias()
    reached = select(machine.c.id).where(has_figures_right(user_id, machine.c.id))
    # A removed machine's reports stay, for those with a grant on every machine.
    everywhere = exists().where(grant.c.user_id == user_id, grant.c.machine_id == _WILDCARD)
    return machine_id.in_(reached) | everywhere


def works_for(machine_id: Text, business_id: str) -> ColumnElement[bool]:
    """Whether somebody's grant names both the machine and the organisation, with no wildcard.

    A grant for figures only does not count, since it must not draw instructions to the machine.
    """
    grant = grants.alias()
    names_both = and_(grant.c.machine_id == machine_id, grant.c.business_id == business_id)
    return (
        exists()
        .where(names_both, grant.c.business_id != _WILDCARD, ~grant.c.figures_only, in_force(grant))
        .correlate_except(grant)
    )


def in_force(grant: FromClause) -> ColumnElement[bool]:
    """Whether the grant's period includes the moment at which the query runs."""
    return and_(
        or_(grant.c.valid_from.is_(None), grant.c.valid_from <= _NOW),
        or_(grant.c.valid_until.is_(None), grant.c.valid_until > _NOW),
    )


_IN_FORCE = in_force(_ALIASES[0])
