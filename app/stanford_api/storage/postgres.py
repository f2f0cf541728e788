"""PostgreSQL connections that notice when their server has frozen.

TCP cannot: the kernel of a stopped server, or a proxy before a dead one, goes on answering. Nor
would a plain time limit do, since a migration or a restore may rightly be silent for long.
"""

import time
from typing import Any, Self, TypeVar

import psycopg
from psycopg.abc import PQGen

T = TypeVar("T")

_SILENCE_SECONDS = 5.0
_TRUSTED_SECONDS = 0.05


class WatchedConnection(psycopg.Connection[Any]):
    """Waits for an answer for as long as the server answers new connections."""

    _options: dict[str, Any]
    _answered_at = 0.0

    @classmethod
    def open(cls, **options: Any) -> Self:
        connection = cls.connect(**options)
        connection._options = options
        return connection

    def is_alive(self) -> bool:
        """Whether the server still answers. It is not asked again if it has only just done so."""
        if time.monotonic() - self._answered_at > _TRUSTED_SECONDS:
            try:
                self.execute("")
            except psycopg.OperationalError:
                return False
        return True

    def wait(self, gen: PQGen[T], *arguments: Any, **options: Any) -> T:
        return super().wait(self._watched(gen), *arguments, **options)

    def _watched(self, steps: PQGen[T]) -> PQGen[T]:
        """Pass `steps` on, timing the silences. psycopg resumes this several times a second."""
        heard_at = time.monotonic()
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted
                if ready:
                    self._answered_at = heard_at = time.monotonic()
                elif time.monotonic() - heard_at > _SILENCE_SECONDS:
                    self._require_signs_of_life()
                    heard_at = time.monotonic()
                wanted = steps.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result

    def _require_signs_of_life(self) -> None:
        try:
            psycopg.connect(**self._options).close()
        except psycopg.errors.ConnectionTimeout:
            self.pgconn.finish()
            raise psycopg.OperationalError("the server has stopped answering") from None
        except psycopg.OperationalError:
            # A refusal, such as "too many connections", is an answer.
            return
