"""Presents what comes from an outside service: rows whose columns vary, and documents."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from stanford_api.cli.output import note, print_json, print_table
from stanford_api.common.durable import write_file
from stanford_api.common.text import printable
from stanford_api.errors import Conflict, InvalidInput


def print_records(records: Sequence[Mapping[str, object]], as_json: bool, *, empty: str) -> None:
    if as_json:
        print_json(records)
        return
    columns = list(dict.fromkeys(name for record in records for name in record))
    rows = [[record.get(name) for name in columns] for record in records]
    print_table([printable(name) for name in columns], rows, empty=empty)


def save_new_file(path: Path, data: bytes) -> None:
    try:
        write_file(path, [data])
    except FileExistsError:
        raise Conflict(f"{path} exists already. Name a new file.") from None
    except OSError as error:
        raise InvalidInput(f"Cannot write {path}: {error.strerror}.") from None
    note(f"Saved {len(data):,} bytes as {path}.")
