"""Checks a live installation: its stored bytes, and that its index agrees with itself."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

from sqlalchemy import ColumnElement, Connection, Select, exists, func, select

from stanford_api.access.rights import ANY
from stanford_api.maintenance.backup.copying import unsound_blobs
from stanford_api.production.checks import figure_faults
from stanford_api.reports.index import file_id
from stanford_api.reports.sharing import ORGANISATION_IN_FILE
from stanford_api.storage.contents import KEPT
from stanford_api.storage.inventory import (
    Damage,
    Progress,
    content_links,
    damage_to,
    each_kept,
    in_parallel,
    is_kept,
)
from stanford_api.storage.store import Store
from stanford_api.storage.tables import metadata
from stanford_api.storage.tables.reports import file_objects, files, objects, shares
from stanford_api.storage.tables.system import contents, installation

_RESTORE = "Restore a backup from before the damage."

_of_file = shares.c.file_number == files.c.number
_in_file = file_objects.c.file_number == files.c.number
_names_it = (
    file_objects.c.file_number == shares.c.file_number,
    file_objects.c.business_id == shares.c.business_id,
)
_FILE_FAULTS: dict[str, ColumnElement[bool]] = {
    "it is missing from the listings": ~exists().where(_of_file, shares.c.business_id == ANY),
    "it is listed under another type or machine": exists().where(
        _of_file, (shares.c.type != files.c.type) | (shares.c.machine_id != files.c.machine_id)
    ),
    "it is hidden from an organisation that it names": exists().where(
        _in_file,
        file_objects.c.business_id.is_not(None),
        ~exists().where(*_names_it).correlate(file_objects),
    ),
    "it is shown to an organisation that it neither names nor was assigned to": exists().where(
        _of_file,
        shares.c.business_id != ANY,
        ~shares.c.by_rule,
        ~exists().where(*_names_it).correlate(shares),
    ),
    "it has an object with no organisation, and is not flagged so": ~files.c.is_unassigned
    & exists().where(_in_file, ORGANISATION_IN_FILE.is_(None)),
    "it is shown to an organisation by a rule that does not cover it": exists().where(
        _of_file,
        shares.c.by_rule,
        exists().where(_in_file).correlate(files),
        ~exists()
        .where(_in_file, shares.c.business_id == ORGANISATION_IN_FILE)
        .correlate(files, shares),
    ),
    "the totals of its object are missing": exists().where(
        _in_file, ~exists().where(objects.c.id == file_objects.c.object_id).correlate(file_objects)
    ),
}


@dataclass(frozen=True)
class Verdict:
    checked: int
    damage: list[Damage]


def verify_store(store: Store, progress: Progress) -> Verdict:
    store.blobs.check()
    with store.database.snapshot() as connection:
        damage = list(_page_faults(connection)) if store.database.is_sqlite else []
        if damage:
            # Nothing else that this database says can be believed.
            return Verdict(0, damage)
        for check in (_dangling_rows, _content_faults, _file_faults, figure_faults):
            damage += check(connection)
    checked = 0
    todo = each_kept(store.database, progress)
    for content, bad in in_parallel(partial(unsound_blobs, store.blobs), todo):
        checked += 1
        # Blobs are deleted only after their row has been given up, so this is no expiry.
        if bad and is_kept(store.database, content):
            problem = f"{' and '.join(bad)} missing or damaged"
            with store.database.read() as connection:
                damage += damage_to(connection, metadata, content.key, problem)
    return Verdict(checked, damage)


def _page_faults(connection: Connection) -> Iterator[Damage]:
    for (finding,) in connection.exec_driver_sql("PRAGMA integrity_check(10)").all():
        if finding != "ok":
            yield _index_damage("database", finding)


def _dangling_rows(connection: Connection) -> Iterator[Damage]:
    if connection.scalar(select(func.count()).select_from(installation)) != 1:
        yield _index_damage(installation.name, "it must have exactly one row")
    for table, parent, dangling in _foreign_key_checks():
        if count := connection.scalar(dangling):
            yield _index_damage(table, f"{count} of its rows point at nothing in {parent}")


@cache
def _foreign_key_checks() -> list[tuple[str, str, Select[int]]]:
    """Return each link's two tables, and the query that counts the rows which break it."""
    checks = []
    for table in metadata.sorted_tables:
        for link in table.foreign_key_constraints:
            parent = link.referred_table.alias()
            matches = (parent.c[key.column.name] == key.parent for key in link.elements)
            is_set = (column.is_not(None) for column in link.columns)
            dangling = select(func.count()).select_from(table)
            dangling = dangling.where(*is_set, ~exists().where(*matches))
            checks.append((table.name, link.referred_table.name, dangling))
    return checks


def _content_faults(connection: Connection) -> Iterator[Damage]:
    needed = [exists().where(link == contents.c.key) for link in content_links(metadata)]
    for is_needed in needed:
        doomed = select(contents.c.key).where(contents.c.state != KEPT, is_needed)
        for key in connection.scalars(doomed).all():
            found = damage_to(connection, metadata, key, "its bytes are marked for deletion")
            yield from (replace(each, remedy=_RESTORE) for each in found)
    unused = select(contents.c.key).where(contents.c.state == KEPT, *(~each for each in needed))
    for key in connection.scalars(unused).all():
        yield _index_damage(contents.name, f"{key} is kept, but nothing refers to it")


def _file_faults(connection: Connection) -> Iterator[Damage]:
    described = select(files.c.id, files.c.machine_id, files.c.name)
    for problem, is_faulty in _FILE_FAULTS.items():
        for row in connection.execute(described.where(is_faulty)).all():
            yield Damage("report", row.id, row.machine_id, row.name, problem, _RESTORE)
    hashed = described.add_columns(files.c.type, contents.c.sha256).join_from(files, contents)
    with connection.execute(hashed.execution_options(yield_per=1000)) as rows:
        for row in rows:
            if row.id != file_id(row.machine_id, row.sha256, row.type):
                problem = "its id does not match its machine and content"
                yield Damage("report", row.id, row.machine_id, row.name, problem, _RESTORE)


def _index_damage(name: str, problem: str) -> Damage:
    return Damage("index", name, None, None, problem, _RESTORE)
