"""Shares a job with a company in one step: its user, its grants and the assignments."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, exists, func, select

from stanford_api.access import credentials, grants, identifiers, organisations, users
from stanford_api.access.actors import User, manages
from stanford_api.access.assignment import Field
from stanford_api.access.grants import Grant
from stanford_api.access.rights import ANY, has_figures_right, has_right, sees_file
from stanford_api.errors import Conflict, InvalidInput, NotFound
from stanford_api.messages.types import REPORT_TYPES
from stanford_api.reports import assignments, reception, sharing_notes
from stanford_api.reports.objects import ORGANISATION
from stanford_api.reports.sharing_notes import LeftOut
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import grants as grant_rows
from stanford_api.storage.tables.access import users as user_rows
from stanford_api.storage.tables.reports import file_objects, files, objects, shares

# What a company gets unless the owner says otherwise. A mom names the operators, so it is left out.
PRODUCTION_TYPES = tuple(each for each in REPORT_TYPES if each not in ("mom", "ena"))
_HOURS_TYPE = "mom"

_Object = Row[*tuple[Any, ...]]


@dataclass(frozen=True)
class ShareRequest:
    object_ids: Sequence[str]
    """The job's objects, on any of the actor's machines."""
    business_id: str
    user: str
    """Who fetches for the company. A name that the actor does not know makes a new user."""
    organisation_name: str | None = None
    file_types: Sequence[str] = PRODUCTION_TYPES
    """The files that it gets, and the instructions that it may send. Empty means figures only."""


@dataclass
class Shared:
    """What sharing a job does."""

    user: str
    is_new_user: bool
    key: str | None = field(default=None, repr=False)
    """A new user's key, which cannot be shown again. A dry run has none."""
    grants: list[Grant] = field(default_factory=list)
    rules: list[str] = field(default_factory=list)
    files: dict[str, int] = field(default_factory=dict)
    """How many more files of each type the user can fetch."""
    other_objects: list[str] = field(default_factory=list)
    """Objects outside this job whose files or figures the user gets with it."""
    other_users: list[str] = field(default_factory=list)
    """Who else gets files, by rights that they hold already."""
    files_left_out: list[LeftOut] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def fingerprint(self) -> str:
        """A digest of who gets what. The number of files is left out, since later ones go too."""
        given = [each.describe() for each in self.grants]
        shown = [self.user, self.is_new_user, given, self.rules, self.other_objects]
        return hashlib.sha256(json.dumps([*shown, self.other_users]).encode()).hexdigest()


def share_job(
    store: Store,
    actor: User,
    request: ShareRequest,
    *,
    dry_run: bool = False,
    confirmed: str | None = None,
) -> Shared:
    """Do all that the company needs to get the job, and no more; or else nothing.

    `confirmed` is the fingerprint of a dry run. If the result would differ now, nothing is done.
    """
    business_id = identifiers.business_id(request.business_id)
    with reception.transaction(store, dry_run=dry_run) as connection:
        job = _objects(connection, actor, request.object_ids, business_id)
        machine_ids = sorted({each.machine_id for each in job})
        user_id, shared = _user(connection, actor, request.user, with_key=not dry_run)
        files_before, objects_before = _reach(connection, user_id, machine_ids)
        if request.organisation_name:
            organisations.set_name(connection, actor, business_id, request.organisation_name)
        _assign(store, connection, actor, job, business_id, shared)
        for machine_id in machine_ids:
            scope = Grant(shared.user, machine_id, business_id, ())
            shared.grants += _grant(connection, actor, user_id, scope, request.file_types)
        files_after, objects_after = _reach(connection, user_id, machine_ids)
        shared.files = dict(files_after - files_before)
        others = objects_after.keys() - objects_before.keys() - set(request.object_ids)
        shared.other_objects = sorted({objects_after[each] for each in others})
        if request.file_types:
            shared.files_left_out = sharing_notes.left_out(
                connection, request.object_ids, business_id, files.c.type.in_(request.file_types)
            )
        if shared.files or shared.other_users:
            in_job = select(file_objects.c.file_number).where(
                file_objects.c.object_id.in_(request.object_ids)
            )
            shared.warnings = sharing_notes.warnings_for(
                connection, files.c.number.in_(in_job), shares.c.business_id == business_id
            )
        assignments.require_unchanged(confirmed, shared.fingerprint)
    return shared


def users_of(store: Store, actor: User, object_ids: Sequence[str]) -> dict[str, bool]:
    """Return who gets these objects by a grant, and for each whether files or only figures."""
    job = (
        select(objects.c.machine_id, ORGANISATION.label("business_id"))
        .where(objects.c.id.in_(object_ids), manages(actor, objects.c.machine_id))
        .subquery()
    )
    # The grants only name the users and types to ask about. The one rule decides.
    grant = grant_rows.c
    asked = (grant.user_id, job.c.machine_id, job.c.business_id, grant.file_type)
    gets_files = has_right(*asked).label("gets_files")
    statement = (
        select(user_rows.c.name, gets_files)
        .select_from(grant_rows.join(user_rows))
        .join(job, grant.machine_id.in_([job.c.machine_id, ANY]))
        .where(grant.file_type.in_([*REPORT_TYPES, ANY]), ~user_rows.c.is_admin)
        .where(has_figures_right(*asked))
        .order_by(user_rows.c.folded_name, gets_files)
    )
    with store.database.read() as connection:
        return dict(connection.execute(statement).all())


def _objects(
    connection: Connection, actor: User, ids: Sequence[str], business_id: str
) -> Sequence[_Object]:
    found = connection.execute(
        select(objects, ORGANISATION.label("organisation"))
        .where(objects.c.id.in_(ids), manages(actor, objects.c.machine_id))
        .order_by(objects.c.machine_id, objects.c.id)
    ).all()
    if not found or len(found) != len(set(ids)):
        raise NotFound("There is no such object", code="unknown_object")
    for each in found:
        if each.organisation not in (None, business_id):
            message = f"{_label(each)} belongs to the organisation {each.organisation}"
            raise Conflict(message, code="other_organisation")
    return found


def _user(connection: Connection, actor: User, name: str, *, with_key: bool) -> tuple[int, Shared]:
    """Return the id of the company's user, who is made if the actor knows none of that name."""
    for candidate in dict.fromkeys([name, name if "@" in name else users.full_name(actor, name)]):
        try:
            user = users.find_user(connection, candidate, users.known_to(actor))
        except NotFound:
            continue
        return user.id, Shared(user.name, is_new_user=False)
    user = users.create_user(connection, actor, name, is_admin=False)
    key, secret = credentials.new_key()
    credentials.add(connection, user.id, secret)
    return user.id, Shared(user.name, is_new_user=True, key=key if with_key else None)


def _assign(
    store: Store,
    connection: Connection,
    actor: User,
    job: Sequence[_Object],
    business_id: str,
    shared: Shared,
) -> None:
    """Add a rule for each object that has no organisation, by its id or else by its contract."""
    reached: set[str] = set()
    for each in job:
        if each.organisation is not None:
            continue
        if not (each.user_id or each.contract_number):
            raise InvalidInput(
                f"{_label(each)} has no ObjectUserID and no contract, so no rule can match it",
                code="unnamed_object",
            )
        value = each.user_id or each.contract_number
        by: Field = "object" if each.user_id else "contract"
        result = assignments.add_rule(
            store, connection, actor, each.machine_id, by, value, business_id
        )
        shared.rules = list(dict.fromkeys([*shared.rules, result.rule.describe()]))
        reached.update(result.users)
    shared.other_users = sorted(reached - {shared.user})


def _grant(
    connection: Connection, actor: User, user_id: int, scope: Grant, file_types: Sequence[str]
) -> list[Grant]:
    """Give the files that were asked for and the figures of the rest, unless the user has them."""
    given = []
    for types, figures_only in ((file_types, False), ((*PRODUCTION_TYPES, _HOURS_TYPE), True)):
        holds = has_figures_right if figures_only else has_right
        asked = (holds(user_id, scope.machine_id, scope.business_id, each) for each in types)
        held = connection.execute(select(*asked)).one() if types else ()
        lacking = [each for each, has_it in zip(types, held, strict=True) if not has_it]
        if lacking:
            wanted = replace(scope, types=lacking, figures_only=figures_only)
            given.append(grants.add_grant(connection, actor, wanted))
    return given


def _reach(
    connection: Connection, user_id: int, machine_ids: Sequence[str]
) -> tuple[Counter[str], dict[str, str]]:
    """Return how many files of each type the user gets from these machines, and which objects."""
    seen: ColumnElement[bool] = files.c.machine_id.in_(machine_ids) & sees_file(user_id)
    counts = select(files.c.type, func.count()).where(seen).group_by(files.c.type)
    in_seen_file = exists().where(
        file_objects.c.object_id == objects.c.id, file_objects.c.file_number == files.c.number, seen
    )
    has_figures = ORGANISATION.is_not(None) & has_figures_right(
        user_id, objects.c.machine_id, ORGANISATION
    )
    found = select(objects).where(objects.c.machine_id.in_(machine_ids), in_seen_file | has_figures)
    labels = {each.id: _label(each) for each in connection.execute(found)}
    return Counter(dict(connection.execute(counts).all())), labels


def _label(found: _Object) -> str:
    return f"{found.name or found.user_id or 'An object'} on {found.machine_id}"
