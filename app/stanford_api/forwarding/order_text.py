"""The words of a work order, and how they are put into one that people may have edited."""

import re

from stanford_api.common.times import format_instant
from stanford_api.forwarding.stops import JoinedStop

_STATUS = re.compile(r"^\[[^\]]*\]? *")
_LABELS = (
    "Reason",
    "Maker's reason",
    "Operator's note",
    "Started",
    "Finished",
    "Duration",
    "Machine",
)
_LIST_LABELS = ("Spare part", "File")


def summary_of(stop: JoinedStop) -> str:
    """Return the order as the list of forwards shows it."""
    unfinished = "" if stop.is_finished else ", unfinished"
    return f"{stop.details.titles[-1]}, {_duration(stop)} from {_start(stop)}{unfinished}"


def title_of(stop: JoinedStop, present: str = "", status: str | None = None) -> str:
    """Return the title. Words that somebody has put into the `present` one are kept."""
    words = _STATUS.sub("", present.replace(stop.marker, "").strip())
    # A narrow column may have cut ours short.
    if any(title.startswith(words) for title in stop.details.titles):
        words = stop.details.titles[-1]
    status = status or ("Finished" if stop.is_finished else "Unfinished")
    # The marker goes first, where a narrow column cannot cut it off.
    return f"{stop.marker} [{status}] {words}"


def text_of(stop: JoinedStop, present: str = "") -> str:
    """Return the details, followed by the lines of the `present` text that are not ours."""
    details = stop.details
    fields = [
        ("Reason", details.reason),
        ("Maker's reason", details.makers_reason),
        ("Operator's note", details.description),
        ("Started", _start(stop)),
        ("Finished", _finish(stop)),
        ("Duration", _duration(stop)),
        *(("Spare part", part) for part in details.spare_parts),
        ("Machine", stop.machine_id),
        *(("File", file_id) for file_id in details.file_ids),
    ]
    lines = [f"{label}: {text}" for label, text in fields if text]
    replaced = _LABELS if details.is_partial else _LABELS + _LIST_LABELS
    kept = [
        line
        for line in present.splitlines()
        if line.partition(": ")[0] not in replaced
        and not any(ours.startswith(line) for ours in lines)
    ]
    return "\n".join(lines + kept)


def _start(stop: JoinedStop) -> str:
    return format_instant(stop.started_at) if stop.is_dated else "an unknown time"


def _finish(stop: JoinedStop) -> str:
    if not stop.is_dated:
        return f"by {format_instant(stop.started_at)}"
    end = format_instant(stop.ended_at)
    return end if stop.is_finished else f"not yet at {end}, when the report ends"


def _duration(stop: JoinedStop) -> str:
    return f"{stop.seconds / 60:.0f} min"
