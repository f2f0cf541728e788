"""Every web method of the eMaint X4 REST API."""

import base64
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal

import httpx

from stanford_api.clients import http
from stanford_api.clients.emaint import filters
from stanford_api.clients.emaint.errors import refusal
from stanford_api.clients.emaint.filters import Filter, plain_name
from stanford_api.clients.emaint.models import (
    Alarm,
    AlarmResult,
    Asset,
    MonitoringPoint,
    ReceiptLine,
    ReceiptResult,
    Value,
    in_utc,
    time_text,
)
from stanford_api.clients.emaint.replies import as_boolean, plain_text, with_child_lists
from stanford_api.clients.emaint.session import MAX_BODY_BYTES, Session
from stanford_api.clients.errors import ClientError, GiveUp
from stanford_api.common.times import now
from stanford_api.errors import InvalidInput

# What fits once it is base64, with room left for its name and description.
MAX_DOCUMENT_BYTES = MAX_BODY_BYTES * 3 // 4 - 10_000
_KEY_COLUMNS = {
    "COMPINFO": "compid",
    "WORK": "wo",
    "WO_PROCS": "cuid",
    "ARINVT01": "item",
    "INVLOC": "cuid",
}


class EmaintClient(http.ServiceClient):
    """A connection to one account. It logs in when first needed, and threads may share it.

    A call raises TryAgain or GiveUp, or InvalidInput for an argument that cannot be sent. Nothing
    is resent by itself: eMaint cannot tell a repeat from a new record.
    """

    def __init__(
        self,
        url: str,
        username: str,
        password: str,
        *,
        user_agent: str = "STANFORD",
        data_format: Literal["json", "xml"] = "json",
        allowed_hosts: Iterable[str] = (),
        dotted_times: bool = False,
        timeout: float = 30,
        ca_file: Path | None = None,
        transport: httpx.BaseTransport | None = None,
    ):
        server = http.force_https(http.parse_url(url))
        self._http = http.open_client(server, timeout=timeout, ca_file=ca_file, transport=transport)
        self._session = Session(
            self._http,
            server,
            (username, password),
            user_agent=user_agent,
            data_format=data_format,
            allowed_hosts=allowed_hosts,
        )
        self._user_agent = user_agent
        self._dotted_times = dotted_times

    def login(self) -> str:
        """Log in, and return the URL of the server that holds the account."""
        return str(self._session.login(self._user_agent).server)

    def permissions(self, user: str | None = None) -> dict[str, Any]:
        """Return the whole reply to GetPermissions, since its shape is not documented."""
        return self._session.call("GET", "GetPermissions", **_given(UserId=user)).fields

    def page(
        self,
        table: str,
        columns: Sequence[str] = (),
        *,
        where: Filter | None = None,
        sort: Sequence[str] = (),
        number: int = 1,
        size: int = 500,
    ) -> list[dict[str, str]]:
        """Return one page of a table. No columns means all; "-name" sorts downwards."""
        if number < 1 or size < 1:
            raise InvalidInput("A page's number and size start at 1.")
        if where is not None and not columns:
            columns = self._columns_of(table)
        names = [plain_name(column).lower() for column in columns]
        body = {
            "table": plain_name(table).upper(),
            "columns": ",".join(names),
            "filter": (Filter() if where is None else where).to_json(),
            "sortBy": _sort_order(sort, _KEY_COLUMNS.get(table.upper()), names),
            "pageNumber": number,
            "pageSize": size,
        }
        return self._session.call("POST", "GetAnyData", body).rows("data", table.lower())

    def query(
        self,
        table: str,
        columns: Sequence[str] = (),
        *,
        where: Filter | None = None,
        sort: Sequence[str] = (),
        page_size: int = 500,
    ) -> Iterator[dict[str, str]]:
        """Yield the rows of every page. Keys are lower case, and values are text."""
        if not columns and (where is not None or table.upper() not in _KEY_COLUMNS):
            columns = self._columns_of(table)
        previous: list[dict[str, str]] = []
        repeats = 0
        for number in itertools.count(1):
            rows = self.page(table, columns, where=where, sort=sort, number=number, size=page_size)
            # Only an empty page is the end: a short one may be the server's own cap.
            if not rows:
                return
            repeats = repeats + 1 if rows == previous else 0
            # Rows without their key can be alike by chance, but not for ever.
            if repeats > (0 if _KEY_COLUMNS.get(table.upper()) in rows[0] else 100):
                raise GiveUp(f"eMaint sends the same page of {table} over and over.")
            yield from rows
            previous = rows

    def object_data(self, table: str, key: str, structure_id: str) -> dict[str, Any]:
        """Return a record with its linked rows as dicts, and child tables as lists (or "")."""
        reply = self._session.call(
            "GET", "GetObjectData", TABLE=table.upper(), KEYVALUE=key, OBJECTID=structure_id
        )
        data = reply.fields.get("data")
        record = data.get(table.lower()) if isinstance(data, dict) else None
        if not isinstance(record, dict):
            raise refusal("GetObjectData", f"it sent no {table} record {key}.")
        return with_child_lists(record)

    def create_record(self, table: str, values: Mapping[str, Value]) -> str | None:
        """Create a record, and return its id if eMaint tells it."""
        return self._record("PUT", table, payload=_payload(values)) or None

    def update_record(self, table: str, key: str, values: Mapping[str, Value]) -> None:
        self._record("POST", table, id=key, payload=_payload(values))

    def delete_record(self, table: str, key: str) -> None:
        self._record("DELETE", table, id=key, action="delete")

    def restore_record(self, table: str, key: str) -> None:
        self._record("DELETE", table, id=key, action="restore")

    def assets(self) -> list[Asset]:
        """Return every asset."""
        rows = self.query("COMPINFO")
        return [
            Asset(row.get("compid", ""), row.get("comp_desc", ""), row.get("status", ""))
            for row in rows
        ]

    def amr_assets(self) -> list[Asset]:
        """Return the assets that are marked for automatic meter reading."""
        return [
            Asset(row.get("assetid", ""), row.get("admindesc", ""), row.get("objectstatusid", ""))
            for row in self._session.call("GET", "Assets").rows("data", "assets")
        ]

    def monitoring_points(self, asset_id: str) -> list[MonitoringPoint]:
        reply = self._session.call("GET", "MonitoringPoints", assetId=asset_id)
        return [
            MonitoringPoint(
                row.get("monit_id", ""),
                row.get("monit_type", ""),
                row.get("mon_units", ""),
                _number(row.get("nlower", "")),
                _number(row.get("nupper", "")),
            )
            for row in reply.rows("data", "monitoringpoints")
        ]

    def monitoring_point(self, asset_id: str, wanted: str) -> MonitoringPoint:
        """Return the one point of the asset that has this id or name."""
        points = self.monitoring_points(asset_id)
        found = [point for point in points if point.id == wanted] or [
            point for point in points if point.name.casefold() == wanted.casefold()
        ]
        if len(found) != 1:
            choices = ", ".join(f"{point.id} ({point.name})" for point in points) or "none"
            raise GiveUp(
                f"{wanted!r} does not name one monitoring point of {asset_id}. It has: {choices}.",
                code="unknown_point",
            )
        return found[0]

    def add_reading(self, asset_id: str, point: MonitoringPoint, value: float, day: date) -> None:
        """Record a reading, in the point's unit. Send the oldest first. Raises ReadingTooLow.

        One a call, because nobody says what becomes of a list that fails halfway.
        """
        body = {
            "siteId": "",
            "assetId": asset_id,
            "meterId": point.id,
            "meterType": point.unit,
            "changeBy": self._user_agent,
            "changeDate": now().date().isoformat(),
            "newReadingDate": time_text(day)[:10],
            "newReading": value,
        }
        self._session.call("PUT", "Reading", body)

    def raise_alarm(self, alarm: Alarm) -> AlarmResult:
        """Open a work order by FlukeNotification, unless this alarm's is still open."""
        body = {
            "notificationId": str(alarm.id),
            "assetId": alarm.asset_id,
            "monitoringPointId": alarm.point_id,
            "alarmMessage": alarm.message,
            "triggeredValue": alarm.value,
            "low": alarm.low,
            "high": alarm.high,
            "um": alarm.unit,
            "createdOn": round(in_utc(alarm.raised_at).timestamp() * 1000),
        }
        reply = self._session.call("POST", "FlukeNotification", body)
        created = bool(as_boolean(reply.text("workordercreated")))
        return AlarmResult(reply.text("workordernumber") or None, created)

    def create_work_order(
        self, asset_id: str, summary: str, values: Mapping[str, Value] | None = None
    ) -> str | None:
        """Create a WORK record, and return its number if eMaint tells it or it can be found."""
        record = _given(wo="[AUTO]", compid=asset_id, brief_desc=summary, date_wo=now())
        number = self.create_record("WORK", record | _payload(values or {}))
        if number:
            return number
        same = filters.where("compid", "eq", asset_id) & filters.where("brief_desc", "eq", summary)
        try:
            numbers = [row["wo"] for row in self.query("WORK", ["wo"], where=same)]
        except ClientError:
            return None  # The order exists, and an error would make the caller create another.
        return max(numbers, key=lambda text: (len(text), text), default=None)

    def close_work_order(self, number: str, at: datetime | None = None) -> None:
        body = {"wo": number, "date_cmpl": self._time(at or now())}
        self._session.call("POST", "CloseWorkOrder", body)

    def sign_on(self, number: str, contact_id: str, at: datetime | None = None) -> None:
        body = _given(wo=number, contactId=contact_id, signOnDate=self._time(at))
        self._session.call("POST", "SignOn", body)

    def sign_off(
        self, number: str, contact_id: str, at: datetime | None = None, *, completed: bool = True
    ) -> None:
        """Sign off. With `completed` false, the work is paused until the next `sign_on`."""
        body = _given(wo=number, contactId=contact_id, signOffDate=self._time(at))
        self._session.call("POST", "SignOff", {**body, "completed": completed})

    def approve_request(self, number: str, contact_id: str | None = None) -> str | None:
        """Approve a work request, and return the number of the order that it became."""
        body = _given(requestNo=number, contactId=contact_id)
        return self._session.call("POST", "ApproveRequest", body).text("wo") or None

    def reject_request(self, number: str, reason: str, contact_id: str | None = None) -> None:
        """Reject a work request. eMaint demands a reason."""
        if not reason.strip():
            raise InvalidInput("eMaint needs a reason for rejecting a work request.")
        body = _given(requestNo=number, reason=reason, contactId=contact_id)
        self._session.call("POST", "RejectRequest", body)

    def upload_document(
        self, name: str, data: bytes, *, description: str | None = None, folder: str | None = None
    ) -> str:
        """Store a document, and return its id. Keep that: nothing else leads back to it."""
        if len(data) > MAX_DOCUMENT_BYTES:
            raise GiveUp(
                f"The document has {len(data):,} bytes; eMaint takes {MAX_DOCUMENT_BYTES:,}.",
                code="too_large",
            )
        encoded = base64.b64encode(data).decode()
        body = _given(filename=name, description=description, folder=folder, data=encoded)
        return self._session.call("PUT", "UploadDocument", body).required("id")

    def download_document(self, document_id: str) -> bytes:
        encoded = self._session.call("GET", "DownloadDocument", id=document_id).fields.get("data")
        try:
            if isinstance(encoded, str):
                return base64.b64decode("".join(encoded.split()), validate=True)
        except ValueError:
            pass
        raise http.UnexpectedReply("eMaint's reply holds no document in base64.")

    def adjust_inventory(
        self,
        item: str,
        quantity: float,
        *,
        kind: Literal["ONHAND", "ADJUSTMENT"],
        location: str | None = None,
        document: str | None = None,
        extra: Mapping[str, Value] | None = None,
    ) -> None:
        """Change the stock. ONHAND sets it and is safe to repeat; ADJUSTMENT adds, and is not."""
        payload = _given(item=item, qtyadj=quantity, invloc=location, document=document)
        body = {"type": kind, "payload": _payload(extra or {}) | payload}
        self._session.call("POST", "AdjustInventory", body)

    def receive_purchase_order(
        self, number: str, lines: Iterable[ReceiptLine], *, kind: Literal["TOTALREC", "QTYREC"]
    ) -> list[ReceiptResult]:
        """Record a delivery. Lines are saved or refused one by one, so read each result.

        TOTALREC gives new totals, and is safe to repeat. QTYREC adds to them, and is not.
        """
        payload = [
            _given(lineid=line.line_id, lineno=line.line_number, item=line.item)
            | {"qty": line.quantity, "close": line.close}
            for line in lines
        ]
        body = {"purno": number, "type": kind, "payload": payload}
        reply = self._session.ask("POST", "SavePOReceipt", body)
        details = reply.rows("details")
        if not details and not reply.valid:
            raise refusal("SavePOReceipt", reply.message)
        return [
            ReceiptResult(
                bool(as_boolean(row.get("valid"))),
                row.get("item", ""),
                row.get("lineid", ""),
                plain_text(row.get("message", "")),
            )
            for row in details
        ]

    def _record(self, verb: str, table: str, **body: object) -> str:
        body["table"] = plain_name(table).upper()
        return self._session.call(verb, "Record", body).text("id")

    def _columns_of(self, table: str) -> list[str]:
        # "All columns" is only known to work without a filter.
        return [name for row in self.page(table, size=1) for name in row]

    def _time(self, moment: datetime | None) -> str | None:
        if moment is None:
            return None
        text = f"{time_text(moment)}Z"
        return text.replace(":", ".") if self._dotted_times else text


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _payload(values: Mapping[str, Value]) -> dict[str, Value]:
    return {plain_name(name).lower(): value for name, value in values.items()}


def _sort_order(sort: Sequence[str], key: str | None, columns: list[str]) -> list[dict[str, str]]:
    """Return `sort`, then the key or else the first columns, so that rows keep their pages."""
    order: dict[str, str] = {}
    for name in (*sort, *([key] if key else columns[:3])):
        direction = "desc" if name.startswith("-") else "asc"
        order.setdefault(plain_name(name.removeprefix("-")).lower(), direction)
    return [{"field": name, "dir": direction} for name, direction in order.items()]


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
