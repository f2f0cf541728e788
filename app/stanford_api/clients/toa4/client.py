"""Every command of the TOA4 RPC API, under the vendor's own names."""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Literal

import httpx

from stanford_api.clients import http
from stanford_api.clients.errors import GiveUp
from stanford_api.clients.toa4 import replies
from stanford_api.clients.toa4.replies import ImportResult, Rejection, Table
from stanford_api.clients.toa4.requests import (
    EquipmentId,
    Record,
    Selection,
    as_csv,
    as_text_rows,
    query_of,
    refuse_wildcard,
)
from stanford_api.errors import InvalidInput

DateFormat = Literal["ymd", "mdy", "dmy"]
Status = Literal["REVIEWED", "UNREVIEWED"]

# Whether "since" includes its own second, or a change still being saved, is not documented.
POLL_OVERLAP = timedelta(minutes=5)


class EquipmentNotFound(GiveUp):
    code = "equipment_not_found"


class Toa4Client(http.ServiceClient):
    """A connection to one TOA4 database.

    A call raises TryAgain or GiveUp, or InvalidInput for an argument that cannot be sent.
    Imports of equipment and test data merge by key, so they are safe to repeat.
    """

    def __init__(
        self,
        url: str,
        username: str,
        password: str,
        *,
        norms_command: str = "export_norms",
        timeout: float = 30,
        ca_file: Path | None = None,
        transport: httpx.BaseTransport | None = None,
    ):
        server = http.force_https(http.parse_url(url))
        if ":" in username:
            raise InvalidInput("A TOA4 login cannot hold a colon.")
        folder = re.sub(r"(/toa(/.*)?|/)$", "", server.path)
        self._root = server.copy_with(path=f"{folder}/toa/", query=None, fragment=None)
        self._auth = httpx.BasicAuth(username, password)
        self._norms_command = norms_command
        self._http = http.open_client(server, timeout=timeout, ca_file=ca_file, transport=transport)

    def ping(self) -> None:
        """Call /toa/null, the only call that may be polled. It sends no login, so proves none."""
        text = self._read(self._http.build_request("GET", self._root.join("null")))
        if text.strip().lower() != "okay":
            raise replies.unexpected(text, '"okay"')

    def welcome(self) -> str:
        """Return the login's and the database's names. Frequent calls get the login blocked."""
        text = self._text("GET", "welcome").strip()
        if not text.lower().startswith("welcome"):
            raise replies.unexpected(text, "a welcome")
        return text

    def timestamp(self) -> datetime:
        """Return the server's time. Frequent calls get the login blocked."""
        text = self._text("GET", "timestamp")
        try:
            return datetime.strptime(text.strip(), "%Y%m%dT%H%M%SZ").replace(tzinfo=UTC)
        except ValueError:
            raise replies.unexpected(text, "a timestamp") from None

    def append_eqp(self, records: Iterable[Record]) -> ImportResult:
        """Create unknown items, and fill only the empty fields of known ones."""
        return self._import("append_eqp", as_text_rows(records, may_clear=False))

    def update_eqp(self, records: Iterable[Record]) -> ImportResult:
        """Overwrite fields of known items."""
        return self._import("update_eqp", as_text_rows(records, may_clear=True))

    def write_eqp(self, records: Iterable[Record]) -> ImportResult:
        """Create or overwrite. The vendor never quite says that it creates, so that is checked."""
        rows = as_text_rows(records, may_clear=True)
        result = self._import("write_eqp", rows)
        if len(result.rejected) >= len(rows):
            return result
        stored = self.export_eqp_key(narrowest_selection(rows))
        known = {key for row in stored.rows for key in _equipment_keys(row)}
        rejected = {rejection.index for rejection in result.rejected}
        missing = [
            Rejection("Not in TOA4 after write_eqp; try append_eqp", row, index)
            for index, row in enumerate(rows)
            if index not in rejected and not stored.ragged and not known & _equipment_keys(row)
        ]
        return replace(result, rejected=result.rejected + missing)

    def export_eqp(self, selection: Selection | None = None) -> Table:
        return self._table("export_eqp", query_of(selection))

    def export_eqp_key(self, selection: Selection | None = None) -> Table:
        return self._table("export_eqp_key", query_of(selection))

    def list_tanks(self, selection: Selection | None = None) -> Table:
        return self._table("list_tanks", query_of(selection))

    def delete_eqp(self, equipment: EquipmentId) -> None:
        """Remove an item and all of its test data."""
        self._delete("delete_eqp", equipment, confirm_by="export_eqp_key")

    def append_test_data(
        self, records: Iterable[Record], *, dateformat: DateFormat = "ymd"
    ) -> ImportResult:
        """Create tanks and samples, and fill only empty fields. It never corrects a value."""
        rows = _sample_rows(records, dateformat, may_clear=False)
        return self._import("append_test_data", rows, dateformat=dateformat)

    def update_test_data(
        self, records: Iterable[Record], *, dateformat: DateFormat = "ymd"
    ) -> ImportResult:
        """Create or overwrite samples in tanks that exist."""
        rows = _sample_rows(records, dateformat, may_clear=True)
        return self._import("update_test_data", rows, dateformat=dateformat)

    def write_test_data(self, records: Iterable[Record]) -> ImportResult:
        """Create or overwrite tanks and samples, perhaps reviewed ones too. Dates are ISO."""
        return self._import("write_test_data", as_text_rows(records, may_clear=True))

    def export_test_data(
        self,
        selection: Selection | None = None,
        *,
        tank: str | None = None,
        otstatus: Status | None = None,
        sample_otstatus: Status | None = None,
        sampled_after: date | None = None,
        tested_after: date | None = None,
        received_after: date | None = None,
        labreportnum: str | None = None,
        ordernum: str | None = None,
        jobnum: str | None = None,
        numeric: bool = False,
    ) -> Table:
        """Return samples. `numeric` turns a trace value such as "< 5" into 0.0."""
        exact = query_of(tank=tank, labreportnum=labreportnum, ordernum=ordernum, jobnum=jobnum)
        for name, value in exact.items():
            refuse_wildcard(name, value)
        query = exact | query_of(
            selection,
            otstatus=otstatus,
            sample_otstatus=sample_otstatus,
            sampledate=sampled_after,
            labtestdate=tested_after,
            labrecvdate=received_after,
            numeric=int(numeric),
        )
        # The vendor's spelling of these two filters is in doubt, so they are applied here too.
        table = _sampled_after(self._table("export_test_data", query), sampled_after)
        return _having(table, query_of(tank=tank))

    def delete_test_data(self, equipment: EquipmentId) -> None:
        """Remove ALL samples of an item. TOA4 cannot remove just one."""
        self._delete("delete_test_data", equipment, confirm_by="export_test_data")

    def export_norms(self) -> str:
        """Return the norms file as it comes: it is not one flat table."""
        return self._plain_text("GET", self._norms_command)

    def analyze_new(self) -> str:
        """Analyse every sample in the whole database that has never been analysed."""
        return self._plain_text("POST", "analyze_new").strip()

    def analyze_unreviewed(self) -> str:
        """Analyse every unreviewed sample in the whole database."""
        return self._plain_text("POST", "analyze_unreviewed").strip()

    def results(
        self, selection: Selection | None = None, *, sampled_after: date | None = None
    ) -> Table:
        """Return the latest analysis of each tank."""
        # The vendor gives sampledate two opposite meanings here, so it is never sent.
        return _sampled_after(self._table("results", query_of(selection)), sampled_after)

    def poll_results(
        self, cursor: datetime | None, selection: Selection | None = None
    ) -> tuple[Table, datetime]:
        """Return the results changed since `cursor`, and the cursor to store after handling them.

        Polls overlap, and a changed tank brings an old sample back, so expect repeats.
        """
        next_cursor = self.timestamp()
        since = cursor - POLL_OVERLAP if cursor else None
        return self.results(replace(selection or Selection(), changed_since=since)), next_cursor

    def report(self, equipment: EquipmentId, tank: str = "MAIN") -> bytes:
        """Return the latest analysis of a tank as PDF, by report/all_tests."""
        refuse_wildcard("tank", tank)
        return self._pdf("report/all_tests", query_of(equipment, tank=tank))

    def append_monitor_data(self, records: Iterable[Record]) -> ImportResult:
        """Import into Monitor Watch. Give times as text, since a datetime is sent as its date."""
        return self._import("append_monitor_data", as_text_rows(records, may_clear=False))

    def monitor_results(
        self, equipment: EquipmentId | None = None, *, as_of: date | None = None
    ) -> Table:
        """Return Monitor Watch's results. It may ignore the arguments, so they are applied here."""
        table = self._table("monitor_results", query_of(equipment, sampledate=as_of))
        last_day = (as_of or date.max).isoformat()[:10]
        table = table.keep(lambda row: row.get("sampledate", "")[:10] <= last_day)
        return _having(table, query_of(equipment))

    def monitor_status(self, monitor_id: str) -> bytes:
        """Return a monitor's latest report as PDF, by Monitor Watch's report/monitor_status."""
        return self._pdf("report/monitor_status", {"monitor_id": monitor_id})

    def _import(self, command: str, rows: list[dict[str, str]], **query: str) -> ImportResult:
        if not rows:
            return ImportResult({}, [], "")
        return replies.parse_import(self._text("POST", command, query, as_csv(rows)), rows)

    def _table(self, command: str, query: dict[str, str]) -> Table:
        return replies.parse_table(self._text("GET", command, query))

    def _delete(self, command: str, equipment: EquipmentId, *, confirm_by: str) -> None:
        # The wording of success is not documented, so only an export can confirm it.
        text = self._plain_text("POST", command, query_of(equipment))
        if "not found" in text.lower():
            raise _failure(command, text)
        left = self._table(confirm_by, query_of(equipment))
        if left.rows or left.ragged:
            raise _failure(command, text)

    def _pdf(self, command: str, query: dict[str, str]) -> bytes:
        response, body = self._fetch(self._request("GET", command, query))
        if body.startswith(b"%PDF-"):
            return body
        text = replies.decode(body, response.charset_encoding)
        if text.lstrip()[:1] in ("<", ""):
            raise replies.unexpected(text, "a PDF")
        raise _failure(command, text)

    def _plain_text(self, verb: str, command: str, query: dict[str, str] | None = None) -> str:
        text = self._text(verb, command, query)
        if text.lstrip().startswith("<"):
            raise replies.unexpected(text, "plain text")
        return text

    def _text(
        self, verb: str, command: str, query: dict[str, str] | None = None, body: bytes = b""
    ) -> str:
        return self._read(self._request(verb, command, query, body))

    def _request(
        self, verb: str, command: str, query: dict[str, str] | None, body: bytes = b""
    ) -> httpx.Request:
        # Without a charset TOA4 assumes ISO-8859-1, and stores what that makes of UTF-8.
        headers = {"Content-Type": "text/csv; charset=utf-8"} if body else {}
        url = self._root.join(f"rpc/{command}")
        request = self._http.build_request(verb, url, params=query, headers=headers, content=body)
        return next(self._auth.auth_flow(request))

    def _read(self, request: httpx.Request) -> str:
        response, body = self._fetch(request)
        return replies.decode(body, response.charset_encoding)

    def _fetch(self, request: httpx.Request) -> tuple[httpx.Response, bytes]:
        response, body = http.fetch(self._http, request, "TOA4")
        if response.status_code in (401, 403):
            hint = "check the login and password, and that the login has the role rpc_user."
            http.raise_for_status(response, "TOA4", hint)
        if not response.is_success:
            text = body[:1000].decode("iso-8859-1")
            if response.is_client_error and "equipment not found" in text.lower():
                raise _failure(request.url.path, text)
            http.raise_for_status(
                response, "TOA4", f"{replies.excerpt(text)} at {request.url.path}"
            )
        return response, body


def _failure(command: str, text: str) -> GiveUp:
    message = f"TOA4 did not carry out {command}: {replies.excerpt(text)}"
    if re.fullmatch(r"\W*(equipment )?not found\b.*", text, re.IGNORECASE | re.DOTALL):
        return EquipmentNotFound(message)
    return GiveUp(message, code="refused")


def _sample_rows(
    records: Iterable[Record], dateformat: DateFormat, *, may_clear: bool
) -> list[dict[str, str]]:
    records = list(records)
    if dateformat not in ("ymd", "mdy", "dmy"):
        raise InvalidInput("dateformat is ymd, mdy or dmy.")
    if dateformat != "ymd" and any(isinstance(v, date) for row in records for v in row.values()):
        raise InvalidInput("Date objects are sent year first, so leave dateformat as ymd.")
    return as_text_rows(records, may_clear=may_clear)


def _equipment_keys(row: dict[str, str]) -> set[tuple[str, str, str]]:
    apprtype = row.get("apprtype", "").strip().casefold()
    names = [name for name in ("equipnum", "serialnum") if row.get(name)]
    return {(apprtype, name, row[name].strip().casefold()) for name in names}


def narrowest_selection(rows: list[dict[str, str]]) -> Selection:
    """Return the narrowest selection whose export holds all of these rows."""

    def shared(name: str) -> str | None:
        values = {row.get(name) for row in rows}
        return values.pop() if len(values) == 1 else None

    return Selection(apprtype=shared("apprtype"), equipnum=shared("equipnum"))


def _sampled_after(table: Table, day: date | None) -> Table:
    if day is None:
        return table
    return table.keep(lambda row: row.get("sampledate", "")[:10] > day.isoformat()[:10])


def _having(table: Table, wanted: dict[str, str]) -> Table:
    return table.keep(
        lambda row: all(
            row.get(name, value).casefold() == value.casefold() for name, value in wanted.items()
        )
    )
