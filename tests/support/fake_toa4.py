"""A stateful TOA4, after the vendor's document. Wording that it does not give is invented."""

import base64
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta

from tests.support.fake_service import FakeService, Response

STAMP = "%Y%m%dT%H%M%SZ"
IDENTITY = ("equipnum", "serialnum", "apprtype")
EQUIPMENT_FILTERS = (*IDENTITY, "owner_name", "region_name", "substn_name")
DATES = ("sampledate", "labtestdate", "labrecvdate")
MEASURED = ("h2", "ch4", "c2h6", "c2h4", "c2h2", "co", "co2", "o2", "n2", "water", "acidnum", "ift")
PDF = b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n%%EOF\n"


class Rejected(Exception):
    pass


@dataclass
class Tank:
    posted: datetime
    changed: datetime
    samples: list = field(default_factory=list)


@dataclass(eq=False)
class Item:
    fields: dict
    posted: datetime
    changed: datetime
    tanks: dict = field(default_factory=dict)

    @property
    def identity(self):
        return {name: self.fields.get(name, "") for name in IDENTITY}


class FakeToa4(FakeService):
    username = "forest-rpc"
    password = "toa4-pass-4711"

    def __init__(self, *, tls=None):
        super().__init__(tls=tls)
        # What the subscriber defines, or the vendor leaves open.
        self.apprtypes = {"TRN", "LTC", "HARVESTER", "FORWARDER"}
        self.approved_tanks = None
        self.groups = set()
        self.reply_charset = "utf-8"
        """None sends no charset, which means ISO-8859-1."""
        self.failure_status = 200
        self.write_eqp_creates = True
        self.count_wording = None
        """A format for an import's first line. The vendor prints it for one command only."""
        self.norms_command = "export_norms"
        self.polls_allowed = 1000
        """More calls of welcome and timestamp than this get the login blocked."""
        self.clock_offset = timedelta()

        self.items = []
        self.monitor_data = []

    def settings(self):
        """The keys of a [toa4] table."""
        return {"url": self.url, "username": self.username, "password": self.password}

    @property
    def equipment(self):
        return [item.fields for item in self.items]

    @property
    def samples(self):
        return [row for item, name, tank in self._tanks({}) for row in _rows(item, name, tank)]

    def now(self):
        return datetime.now(UTC).replace(microsecond=0) + self.clock_offset

    def add_equipment(self, equipnum, apprtype="HARVESTER", **fields):
        with self.lock:
            self._store_equipment("append", {"equipnum": equipnum, "apprtype": apprtype, **fields})

    def add_result(self, equipnum, sampledate, apprtype="HARVESTER", **fields):
        """Store or change an analysed sample, such as dga_result="3", as TOA4's own users do."""
        key = {"equipnum": equipnum, "apprtype": apprtype, "sampledate": sampledate}
        fields = {"norm_used": "GENERIC"} | {name: str(value) for name, value in fields.items()}
        with self.lock:
            self._store_sample("write", key | fields)

    def command_of(self, request):
        return request.path.removeprefix("/toa/").removeprefix("rpc/")

    def handle(self, request):
        if request.path == "/toa/null":
            return self._text("okay")
        login = base64.b64encode(f"{self.username}:{self.password}".encode()).decode()
        if request.headers["Authorization"] != f"Basic {login}":
            return self._text("Unauthorized", 401)
        if len(self.calls("welcome") + self.calls("timestamp")) > self.polls_allowed:
            return self._text("Blocked", 403)
        command = request.command
        if command.startswith(("append", "update", "write", "delete", "analyze")):
            if request.verb != "POST":
                return self._text("Method not allowed", 405)
            if command.startswith(("append", "update", "write")):
                return self._import(request)
        if command == self.norms_command:
            return self._text("[NORMS]\r\nName:,GENERIC\r\n\r\nvariable,low_alert\r\nh2,100\r\n")
        method = getattr(self, f"_do_{command.replace('/', '_')}", None)
        if method is None or not request.path.startswith("/toa/rpc/"):
            return self._text("No such command", 404)
        try:
            reply = method(request.query)
        except Rejected as reason:
            return self._text(str(reason), self.failure_status)
        if isinstance(reply, bytes):
            return Response(reply, headers={"Content-Type": "application/pdf"})
        return self._text(reply) if isinstance(reply, str) else self._text(_csv(reply), kind="csv")

    def _text(self, text, status=200, kind="plain"):
        charset = f"; charset={self.reply_charset}" if self.reply_charset else ""
        body = text.encode(self.reply_charset or "iso-8859-1", errors="replace")
        return Response(body, status, {"Content-Type": f"text/{kind}{charset}"})

    def _import(self, request):
        mode, _, subject = request.command.partition("_")
        order = "ymd" if mode == "write" else request.query.get("dateformat", "ymd")
        if request.headers.get_content_type() not in ("text/csv", "text/plain"):
            return self._text("Send CSV as a simple request", 400)
        if order not in ("ymd", "mdy", "dmy"):
            return self._text("Bad dateformat", 400)
        text = request.body.decode(request.headers.get_content_charset("iso-8859-1"))
        names = ("added", "updated") if subject == "eqp" else ("tanks", "records")
        counts = Counter(dict.fromkeys(names, 0))
        rejected = []
        for row in csv.DictReader(io.StringIO(text, newline="")):
            try:
                counts.update(self._store(subject, mode, row, order))
            except Rejected as reason:
                echo = {name.replace("sampledate", "sampleddate"): row[name] for name in row}
                rejected.append({"import_error": str(reason)} | echo)
        first_line = " ".join(f"{name}: {count}" for name, count in counts.items())
        if self.count_wording:
            first_line = self.count_wording.format_map(counts)
        return self._text(f"{first_line}\r\n{_csv(rejected)}")

    def _store(self, subject, mode, row, order):
        if subject == "eqp":
            return self._store_equipment(mode, row)
        if subject == "test_data":
            return self._store_sample(mode, row, order)
        self.monitor_data.append(self._item(row).identity | row)
        return ["records"]

    def _find(self, row):
        for name in ("equipnum", "serialnum"):
            for item in self.items:
                same_type = item.fields["apprtype"] == row.get("apprtype")
                if same_type and row.get(name) and item.fields.get(name) == row[name]:
                    return item
        return None

    def _item(self, row, reason="Equipment not found"):
        item = self._find(row)
        if item is None:
            raise Rejected(reason)
        return item

    def _store_equipment(self, mode, row):
        if row.get("apprtype") not in self.apprtypes:
            raise Rejected("Invalid apprtype")
        if not (row.get("equipnum") or row.get("serialnum")):
            raise Rejected("Missing equipnum or serialnum")
        if row.get("group_name") and row["group_name"] not in self.groups:
            raise Rejected("equipment access denied")
        if mode == "update" or self._find(row):
            item = self._item(row, "equipment not found")
            if _merge(item.fields, row, mode):
                item.changed = self.now()
            return ["updated"]
        if mode == "write" and not self.write_eqp_creates:
            return []
        self.items.append(Item({}, self.now(), self.now()))
        _merge(self.items[-1].fields, row, mode)
        return ["added"]

    def _store_sample(self, mode, row, order="ymd"):
        item, name = self._item(row), row.get("tank") or "MAIN"
        values = _sample_values(row, order)
        counted = ["records"]
        if name not in item.tanks:
            if mode == "update" or name not in (self.approved_tanks or [name]):
                raise Rejected("Tank not found")
            item.tanks[name] = Tank(self.now(), self.now())
            counted.append("tanks")
        tank = item.tanks[name]
        sample = next((old for old in tank.samples if _key(old) == _key(values)), None)
        if sample is None:
            tank.samples.append(sample := {"otstatus": "UNREVIEWED"})
            tank.posted = self.now()
        elif sample["otstatus"] == "REVIEWED" and mode != "write":
            raise Rejected("Sample is already REVIEWED")
        if _merge(sample, values, mode):
            tank.changed = self.now()
        return counted

    def _items(self, query):
        return [
            item
            for item in self.items
            if all(_like(item.fields.get(name, ""), query.get(name)) for name in EQUIPMENT_FILTERS)
        ]

    def _tanks(self, query):
        tanks = [(item, *entry) for item in self._items(query) for entry in item.tanks.items()]
        return [entry for entry in tanks if _is_recent(entry[2], query)]

    def _do_welcome(self, _):
        return f"Welcome '{self.username}'. You are using the 'FOREST' database."

    def _do_timestamp(self, _):
        return self.now().strftime(STAMP)

    def _do_export_eqp(self, query):
        return [item.fields for item in self._items(query) if _is_recent(item, query)]

    def _do_export_eqp_key(self, query):
        items = [item for item in self._items(query) if _is_recent(item, query)]
        return [item.identity | {"eqp_id": self.items.index(item) + 1} for item in items]

    def _do_list_tanks(self, query):
        return [item.identity | {"tank": name} for item, name, _ in self._tanks(query)]

    def _do_delete_eqp(self, query):
        self.items.remove(self._item(query, "Not found"))
        return "Deleted"

    def _do_delete_test_data(self, query):
        for tank in self._item(query, "Not found").tanks.values():
            tank.samples.clear()
        return "Deleted"

    def _do_export_test_data(self, query):
        """Ignores `tank` and `sampledate`, as a server true to the vendor's list of them would."""
        rows = []
        for item, name, tank in self._tanks(query):
            unreviewed = any(sample["otstatus"] == "UNREVIEWED" for sample in tank.samples)
            if query.get("otstatus") in (None, "UNREVIEWED" if unreviewed else "REVIEWED"):
                rows += [row for row in _rows(item, name, tank) if _is_wanted(row, query)]
        if query.get("numeric") == "1":
            return [{k: "0.0" if v.startswith("<") else v for k, v in row.items()} for row in rows]
        return rows

    def _analyze(self, again):
        count = 0
        for _, _, tank in self._tanks({}):
            for sample in tank.samples:
                if sample["otstatus"] == "UNREVIEWED" and (again or "norm_used" not in sample):
                    sample.update({"norm_used": "GENERIC", "dga_result": "1"} | sample)
                    tank.changed = self.now()
                    count += 1
        return count

    def _do_analyze_new(self, _):
        return f"records: {self._analyze(again=False)} skipped: 0"

    def _do_analyze_unreviewed(self, _):
        return f"records: {self._analyze(again=True)}"

    def _do_results(self, query):
        rows = []
        for item, name, tank in self._tanks(query):
            until = query.get("sampledate", "9999")
            done = [s for s in tank.samples if "norm_used" in s and s["sampledate"] <= until]
            for latest in sorted(done, key=_key)[-1:]:
                hidden = (*MEASURED, "container_id", "sampledate")
                summary = {key: value for key, value in latest.items() if key not in hidden}
                place = {"tank_name": name, "sampleddate": latest["sampledate"]}
                rows.append(item.identity | place | summary)
        return rows

    def _do_report_all_tests(self, query):
        if query.get("tank") not in self._item(query).tanks:
            raise Rejected("Tank not found")
        return PDF

    def _do_monitor_results(self, _):
        return self.monitor_data

    def _do_report_monitor_status(self, query):
        if not any(row.get("monitor_id") == query.get("monitor_id") for row in self.monitor_data):
            raise Rejected("Monitor not found")
        return PDF


def _merge(stored, row, mode):
    before = dict(stored)
    for name, value in row.items():
        if value == "$NULL$" and mode != "append":
            stored.pop(name, None)
        elif value and (mode != "append" or name not in stored):
            stored[name] = value
    return stored != before


def _sample_values(row, order):
    values = {name: value for name, value in row.items() if name not in (*IDENTITY, "tank")}
    if not values.get("sampledate"):
        raise Rejected("Missing sampledate")
    for name, value in values.items():
        if value in ("", "$NULL$"):
            continue
        if name in MEASURED and not re.fullmatch(r"([<>] ?)?-?\d+(\.\d+)?", value):
            raise Rejected(f"Invalid number in {name}")
        if name in DATES:
            try:
                parts = dict(zip(order, map(int, re.split(r"[-/]", value)), strict=True))
                values[name] = date(parts["y"], parts["m"], parts["d"]).isoformat()
            except ValueError:
                raise Rejected(f"Invalid date in {name}") from None
    return values


def _key(sample):
    return sample["sampledate"], sample.get("container_id", "")


def _rows(item, name, tank):
    identity = {key: value for key, value in item.identity.items() if value}
    return [identity | {"tank": name} | sample for sample in tank.samples]


def _like(value, pattern):
    return pattern is None or re.fullmatch(".*".join(map(re.escape, pattern.split("*"))), value)


def _is_recent(thing, query):
    return all(
        getattr(thing, name) > datetime.strptime(query[f"{name}_since"], STAMP).replace(tzinfo=UTC)
        for name in ("posted", "changed")
        if f"{name}_since" in query
    )


def _is_wanted(row, query):
    later = query.keys() & {"labtestdate", "labrecvdate"}
    exact = query.keys() & {"labreportnum", "ordernum", "jobnum"}
    return (
        all(row.get(name, "") > query[name] for name in later)
        and all(row.get(name, "").lower() == query[name].lower() for name in exact)
        and query.get("sample_otstatus") in (None, row["otstatus"])
    )


def _csv(rows):
    """Empty columns vanish, and no rows means no header either."""
    columns = list(dict.fromkeys(name for row in rows for name in row if row[name] != ""))
    text = io.StringIO()
    if rows:
        writer = csv.DictWriter(text, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return text.getvalue()
