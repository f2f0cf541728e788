"""Sends equipment and samples, and checks by an export wherever TOA4's reply proves nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from stanford_api.clients.errors import ClientError, GiveUp
from stanford_api.clients.toa4.client import Toa4Client, narrowest_selection
from stanford_api.clients.toa4.lab import LabFile
from stanford_api.clients.toa4.replies import ImportResult, UnclearReply, excerpt
from stanford_api.clients.toa4.requests import KEY_COLUMNS, Record, Selection, as_text_rows
from stanford_api.common.spreadsheet import same_value

_Row = dict[str, str]


@dataclass(frozen=True)
class RefusedLine:
    line: int | None
    """None if TOA4's echo of the row matches no line."""
    reason: str


@dataclass(frozen=True)
class UploadResult:
    accepted: int
    counts: dict[str, int]
    """As TOA4 gave them."""
    rejected: list[RefusedLine]


def save_equipment(toa4: Toa4Client, record: Record) -> None:
    """Create or update one item. Raises GiveUp unless TOA4 has it. It is safe to repeat."""
    # The first creates but never overwrites, and the second the reverse.
    for command in (toa4.append_eqp, toa4.update_eqp):
        result = _run_import(command, [record])
        for rejection in result.rejected:
            raise GiveUp(f"TOA4 refused the equipment: {rejection.reason}")
    if _saved_count(result):
        return
    [sent] = as_text_rows([record], may_clear=False)
    stored = toa4.export_eqp(Selection(apprtype=sent["apprtype"], equipnum=sent["equipnum"])).rows
    missing = min((_differences(sent, row) for row in stored), key=len, default=["it"])
    if missing:
        raise GiveUp(
            f"TOA4 answered {excerpt(result.text)}, and has not saved {', '.join(missing)}."
        )


def upload_samples(toa4: Toa4Client, lab_file: LabFile, *, overwrite: bool = False) -> UploadResult:
    """Send a laboratory's samples, and account for every line of its file."""
    # write_test_data would overwrite too, but may not spare samples that were reviewed.
    command = toa4.update_test_data if overwrite else toa4.append_test_data
    result = _run_import(command, list(lab_file.samples.values()))
    lines, accepted = list(lab_file.samples), dict(lab_file.samples)
    refused = []
    for rejection in result.rejected:
        if rejection.index is None:
            echo = ", ".join(rejection.record.values())
            refused.append(RefusedLine(None, f"{rejection.reason} ({echo})"))
        else:
            refused.append(RefusedLine(lines[rejection.index], rejection.reason))
            del accepted[lines[rejection.index]]
    count = len(lines) - len(refused)
    # A sample that TOA4 had already may not be counted, so a low count is no proof either way.
    if _saved_count(result) < count:
        unsaved = _unsaved(toa4, accepted, excerpt(result.text))
        refused += unsaved
        count = len(accepted) - len(unsaved)
    refused += (RefusedLine(*each) for each in lab_file.rejected.items())
    return UploadResult(count, result.counts, sorted(refused, key=lambda each: each.line or 0))


def _run_import(
    command: Callable[[Sequence[Record]], ImportResult], rows: Sequence[Record]
) -> ImportResult:
    """Run an import. Words that cannot be understood count as nothing saved."""
    try:
        return command(rows)
    except UnclearReply as reply:
        return ImportResult({}, [], reply.text)


def _saved_count(result: ImportResult) -> int:
    counts = result.counts
    return counts.get("records", sum(counts[name] for name in counts if "tank" not in name))


def _unsaved(toa4: Toa4Client, samples: dict[int, _Row], answer: str) -> list[RefusedLine]:
    try:
        stored = toa4.export_test_data(narrowest_selection(list(samples.values()))).rows
    except ClientError as error:
        reason = f"TOA4 answered {answer}, so it may not be saved. The check failed: {error}"
        return [RefusedLine(line, reason) for line in samples]
    by_day: dict[str, list[_Row]] = {}
    for row in stored:
        by_day.setdefault(row.get("sampledate", "")[:10], []).append(row)
    unsaved = []
    for line, sample in samples.items():
        same_day = by_day.get(sample["sampledate"], [])
        found = next((row for row in same_day if _is_same_sample(sample, row)), None)
        if found is None:
            unsaved.append(RefusedLine(line, f"TOA4 answered {answer}, and does not have it."))
            continue
        other = [name for name in _differences(sample, found) if name not in KEY_COLUMNS]
        if other:
            reason = f"TOA4 has this sample, but not with this {', '.join(other)}."
            unsaved.append(RefusedLine(line, reason))
    return unsaved


def _is_same_sample(sample: _Row, row: _Row) -> bool:
    names = ("apprtype", "equipnum" if "equipnum" in sample else "serialnum", "container_id")
    is_same_tank = (row.get("tank") or "MAIN").casefold() == sample["tank"].casefold()
    return is_same_tank and all(
        row.get(name, "").strip().casefold() == sample.get(name, "").casefold() for name in names
    )


def _differences(sent: _Row, stored: _Row) -> list[str]:
    """Return the columns that were sent with a value which is not the stored one."""
    given = {name: value for name, value in sent.items() if value}
    return [name for name in given if not same_value(stored.get(name, ""), given[name])]
