"""A query that is compiled once, and that SQLite's driver can run directly.

SQLAlchemy's own work on a one-row lookup takes twice as long as the lookup.
"""

from typing import Any

from sqlalchemy import Select
from sqlalchemy.dialects import sqlite


class Lookup:
    """A compiled query.

    It may select only plain text and integers, since results are not converted.
    """

    def __init__(self, statement: Select[*tuple[Any, ...]]) -> None:
        dialect = sqlite.dialect(paramstyle="named")
        compiled = statement.compile(dialect=dialect)
        self.statement = statement
        self.sqlite_text = compiled.string
        self._supplied = [
            (name, bind, bind.type.bind_processor(dialect))
            for bind, name in compiled.bind_names.items()
            if not bind.required
        ]

    def sqlite_parameters(self, given: dict[str, object]) -> dict[str, object]:
        """Add the parameters that the statement supplies itself, such as the present time."""
        return given | {
            name: encode(bind.effective_value) if encode else bind.effective_value
            for name, bind, encode in self._supplied
        }
