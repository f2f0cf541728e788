"""One line per event, as text or JSON. Pass details as `extra={"fields": {...}}`."""

import json
import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime
from functools import lru_cache

from stanford_api.common.text import printable

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class _Formatter(logging.Formatter):
    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = f"{_second(int(record.created))}.{int(record.msecs):03}Z"
        fields = dict(getattr(record, "fields", {}))
        if request := request_id.get():
            fields["request_id"] = request
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            line = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
            return json.dumps(line | fields | ({"trace": trace} if trace else {}), default=str)
        details = [f"{name}={_quoted(str(value))}" for name, value in fields.items()]
        text = printable(" ".join((time, record.levelname, record.getMessage().rstrip(), *details)))
        return "\n    ".join((text, *map(printable, trace.splitlines()))) if trace else text


@lru_cache(maxsize=1)
def _second(timestamp: int) -> str:
    return datetime.fromtimestamp(timestamp, UTC).strftime("%Y-%m-%dT%H:%M:%S")


def _quoted(value: str) -> str:
    return json.dumps(value, ensure_ascii=False) if " " in value or '"' in value else value


def configure_logging(log_format: str, level: str) -> None:
    # The logging manual's own switches for details that no line of ours shows.
    logging._srcfile = None
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(as_json=log_format == "json"))
    # Libraries stay at warnings: below that they log URLs and paths.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("stanford_api").setLevel(level.upper())
