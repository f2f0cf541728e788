"""A small installation with something in most tables, and ways to look into one."""

import threading

from sqlalchemy import select

from stanford_api.maintenance.expiry import clear_expired
from stanford_api.messages.generator import Site, generate
from stanford_api.production.reading import read_pending
from stanford_api.storage.encodings import blob_names
from stanford_api.storage.tables import metadata, production


def import_reports(installation, *reports):
    """Returns their ids."""
    paths = [installation.folder / f"Åkerö {number}.xml" for number in range(len(reports))]
    for path, report in zip(paths, reports, strict=True):
        path.write_bytes(report)
    return installation.run("import", *paths).out.split()


def small_report(seed, **options):
    return generate("fpr", seed=seed, sites=[Site(business_id="north")], **options)


def all_rows(installation):
    with installation.open_store() as store, store.database.snapshot() as connection:
        return {
            table.name: connection.execute(select(table).order_by(*table.primary_key)).all()
            for table in metadata.sorted_tables
        }


def restored_rows(installation):
    """All but the clock of the figures, which a restore moves on purpose."""
    return all_rows(installation) | {production.state.name: None}


def blobs_of(installation, file_id):
    """The names of a report's gzip and Brotli blobs."""
    (row,) = (row for row in all_rows(installation)["files"] if row.id == file_id)
    return blob_names(row.content_key)


def overwrite_blob(installation, name, change):
    """Replace a blob with `change(its bytes)`, or delete it if that is None."""
    with installation.open_store() as store, store.scratch.path() as path:
        (row,) = (row for row in all_rows(installation)["contents"] if name.startswith(row.key))
        size = row.gzip_size if name.endswith(".gz") else row.br_size
        changed = change(b"".join(store.blobs.read(name, 0, size)))
        store.blobs.delete(name)
        if changed is not None:
            path.write_bytes(changed)
            store.blobs.put({name: path})


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 0x10]) + data[middle + 1 :]


def execute(installation, *statements):
    with installation.open_store() as store, store.database.write() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def expire(installation, file_id):
    """Age one report, and run the housekeeping that a server would."""
    of_file = f"(SELECT number FROM files WHERE id = '{file_id}')"
    execute(
        installation,
        f"UPDATE files SET received_at = 0 WHERE id = '{file_id}'",
        f"UPDATE shares SET shared_at = 0 WHERE file_number = {of_file}",
        f"DELETE FROM outbox WHERE file_number = {of_file}",
    )
    with installation.open_store() as store:
        read_pending(store)
        clear_expired(store, threading.Event())
    assert file_id not in [row.id for row in all_rows(installation)["files"]]
