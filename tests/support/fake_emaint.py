"""A stateful eMaint X4, after the vendor's document. Wording that it does not give is invented.

`url` only logs in; everything else must go to the second port, which the login names.
"""

import base64
import itertools
import json
import uuid
from collections import defaultdict
from datetime import UTC, date, datetime
from xml.sax.saxutils import escape

from tests.support.fake_emaint_tables import COLUMNS, Refusal, Table, parse_time
from tests.support.fake_service import FakeService, Response

AMR_METHODS = ("Assets", "MonitoringPoints", "Reading")
ROUTES = {
    "POST FlukeNotification": "_notify",
    "GET Assets": "_assets",
    "GET MonitoringPoints": "_monitoring_points",
    "PUT Reading": "_reading",
    "POST GetAnyData": "_get_any_data",
    "PUT Record": "_create",
    "POST Record": "_update",
    "DELETE Record": "_delete",
    "GET GetObjectData": "_object_data",
    "POST CloseWorkOrder": "_close",
    "POST SignOn": "_sign_on",
    "POST SignOff": "_sign_off",
    "POST ApproveRequest": "_approve",
    "POST RejectRequest": "_reject",
    "PUT UploadDocument": "_upload",
    "GET DownloadDocument": "_download",
    "POST DownloadDocument": "_download",
    "POST AdjustInventory": "_adjust",
    "GET GetPermissions": "_permissions",
    "POST SavePOReceipt": "_receive",
}


class FakeEmaint(FakeService):
    username = "FOREST"
    password = "emaint-pass-4711"

    def __init__(self, *, tls=None):
        super().__init__(ports=2, tls=tls)
        self.server_url = f"{self.urls[1]}/"
        # What the vendor leaves open.
        self.page_cap = 1000
        self.tells_new_ids = False
        self.accepts_equal_readings = True
        self.restricted_tables = set()

        self.tokens = {}
        self.tables = {name: Table(name) for name in COLUMNS}
        self.work_orders = self.tables["WORK"].rows
        self.points = defaultdict(list)
        self.readings = []
        self.alarms = []
        self.documents = {}
        self.work_requests = {}
        self.signed_on = {}
        self.stock = {}
        self.purchase_orders = {}
        self._numbers = itertools.count(1001)

    def settings(self):
        """The keys of an [emaint] table."""
        return {"url": self.url, "username": self.username, "password": self.password}

    def add_asset(self, asset_id, description="", *, points=None, amr=True):
        """`points` maps each monitoring point's name to its unit. Returns their ids by name."""
        row = {"compid": asset_id, "comp_desc": description, "amrasset": amr, "status": "ACTIVE"}
        self.tables["COMPINFO"].insert(row)
        for name, unit in (points or {}).items():
            point = {"monit_id": self._new_id(), "monit_type": name, "mon_units": unit}
            self.points[asset_id].append(point | {"nlower": 0, "nupper": 0})
        return {point["monit_type"]: point["monit_id"] for point in self.points[asset_id]}

    def values_of(self, point_id):
        return [entry["newReading"] for entry in self.readings if entry["meterId"] == point_id]

    def command_of(self, request):
        return request.query.get("q", "")

    def handle(self, request):
        if not request.target.startswith("/wc.dll?x3~api~&q="):
            return Response(b"<html>Not found</html>", 404)
        try:
            reply = {"valid": "true", "message": ""} | self._carry_out(request)
        except Refusal as refusal:
            reply = {"valid": "false", "message": str(refusal)} | refusal.extras
        except (KeyError, ValueError, TypeError) as error:
            reply = {"valid": "false", "message": f"Invalid request: {error!r}"}
        if request.command == "Assets" or request.headers["DataFormat"] != "JSON":
            return Response(_as_xml(reply).encode(), headers={"Content-Type": "text/xml"})
        body = json.dumps(reply, ensure_ascii=False).encode()
        return Response(body, headers={"Content-Type": "application/json"})

    def _carry_out(self, request):
        agent = request.headers["XT-UserAgent"]
        if request.command == "GetLoginToken":
            given = request.headers["Username"], request.headers["Password"]
            if not agent or given != (self.username, self.password):
                raise Refusal("Authentication failure")
            token = str(uuid.uuid4()).upper()
            self.tokens[token] = agent
            return {"token": token, "serverUrl": self.server_url}
        if (
            not agent
            or self.tokens.get(request.headers["Authenticate"]) != agent
            or request.port != self.ports[1]
            or (request.command in AMR_METHODS and agent != "SCHAD_AMR")
        ):
            raise Refusal("Authentication failure.")
        is_form = request.headers.get_content_type() == "application/x-www-form-urlencoded"
        if request.command == "FlukeNotification" and not is_form:
            raise Refusal("Unsupported content type.")
        method = getattr(self, ROUTES[f"{request.verb} {request.command}"])
        return method(json.loads(request.body) if request.body else request.query)

    def _new_id(self):
        return f"_5AJ0Q{next(self._numbers)}"

    def _new_order(self, values):
        if values.get("wo") == "[AUTO]":
            values = values | {"wo": next(self._numbers)}
        return self.tables["WORK"].insert({"workstatus": "O"} | values)

    def _require_asset(self, asset_id, **extras):
        if not any(row["compid"] == asset_id for row in self.tables["COMPINFO"].rows):
            ignored = " Notification ignored." if extras else ""
            raise Refusal(f"Asset {asset_id} does not exists in database.{ignored}", **extras)

    def _notify(self, body):
        asset = body["assetId"]
        self._require_asset(asset, workOrderCreated=False, workOrderNumber=None)
        _require_numbers(body, "low", "high", "triggeredValue", "createdOn")
        uuid.UUID(body["notificationId"])
        still_open = {row["wo"] for row in self.work_orders if row["workstatus"] == "O"}
        for alarm in self.alarms:
            if alarm["notificationId"] == body["notificationId"] and alarm["wo"] in still_open:
                number, created, ending = (
                    alarm["wo"],
                    False,
                    "already exist. No work order created.",
                )
                break
        else:
            order = {"wo": "[AUTO]", "compid": asset, "brief_desc": body["alarmMessage"]}
            number, created, ending = self._new_order(order)["wo"], True, "created successfully."
            self.alarms.append(body | {"wo": number})
        message = f"Work order #{number} for asset {asset} {ending}"
        return {"message": message, "workOrderCreated": created, "workOrderNumber": number}

    def _assets(self, _):
        assets = [
            {"assetid": row["compid"], "admindesc": row["comp_desc"], "objectstatusid": "ACTIVE"}
            for row in self.tables["COMPINFO"].rows
            if row["amrasset"]
        ]
        return {"data": {"ASSETS": {"ASSET": assets}}}

    def _monitoring_points(self, query):
        self._require_asset(query["assetId"])
        return {"data": self.points[query["assetId"]]}

    def _reading(self, body):
        for entry in body if isinstance(body, list) else [body]:
            self._require_asset(entry["assetId"])
            _require_numbers(entry, "newReading")
            date.fromisoformat(entry["newReadingDate"])
            date.fromisoformat(entry["changeDate"])
            units = {p["monit_id"]: p["mon_units"] for p in self.points[entry["assetId"]]}
            if units.get(entry["meterId"]) != entry["meterType"]:
                raise Refusal("Monitoring point not found.")
            value = entry["newReading"]
            for last in self.values_of(entry["meterId"])[-1:]:
                if value < last or (value == last and not self.accepts_equal_readings):
                    raise Refusal(
                        f"ERROR: The reading of <b>{value}</b> is less than the last recorded "
                        f"reading of <b>{last}</b><BR><font color=red>Not saved!</font><br>"
                    )
            self.readings.append(entry)
            stored = (self._new_id(), entry["assetId"], entry["meterId"])
            stored += (f"{entry['newReadingDate']}T00:00:00", value)
            self.tables["MON_READ"].rows.append(
                dict(zip(COLUMNS["MON_READ"].split(), stored, strict=True))
            )
        return {"message": "Reading saved."}

    def _get_any_data(self, body):
        if body["table"] in self.restricted_tables:
            raise Refusal(f"You have no access to {body['table']}.")
        return {"data": self.tables[body["table"]].select(body, self.page_cap)}

    def _create(self, body):
        table = self.tables[body["table"]]
        row = (self._new_order if table.name == "WORK" else table.insert)(body["payload"])
        told = {"id": str(row[table.key])} if self.tells_new_ids else {}
        return {"message": "Record Saved Successfully!"} | told

    def _update(self, body):
        table = self.tables[body["table"]]
        table.find(body["id"]).update(table.checked(body["payload"]))
        return {"message": "Record Saved Successfully!"}

    def _delete(self, body):
        table = self.tables[body["table"]]
        restore = {"delete": False, "restore": True}[body.get("action", "delete")]
        row = table.find(body["id"], deleted=restore)
        (table.deleted if restore else table.rows).remove(row)
        (table.rows if restore else table.deleted).append(row)
        return {}

    def _object_data(self, query):
        def shouted(row):
            return {name.upper(): "" if cell is None else str(cell) for name, cell in row.items()}

        if (query["TABLE"], query["OBJECTID"]) != ("WORK", "ORDER"):
            raise Refusal("Object structure not found.")
        order = self.tables["WORK"].find(query["KEYVALUE"])
        steps = [row for row in self.tables["WO_PROCS"].rows if str(row["wo"]) == str(order["wo"])]
        linked = {
            "COMPINFO": shouted(self.tables["COMPINFO"].find(order["compid"])),
            "WO_PROCS": {"DATA": [shouted(step) for step in steps]},
        }
        return {"data": {"WORK": shouted(order) | linked}}

    def _close(self, body):
        closed = parse_time(body["date_cmpl"]).strftime("%Y-%m-%dT%H:%M:%S")
        self.tables["WORK"].find(body["wo"]).update(workstatus="H", date_cmpl=closed)
        return {"message": "Work order successfully closed"}

    def _signer(self, body, time_key):
        self.tables["WORK"].find(body["wo"])
        if time_key in body and parse_time(body[time_key]) > datetime.now(UTC):
            raise Refusal(f"{time_key} cannot be a future date.")
        return str(body["wo"]), body["contactId"]

    def _sign_on(self, body):
        self.signed_on[self._signer(body, "signOnDate")] = "working"
        return {"message": f"Successfully signed on to work order #{body['wo']}"}

    def _sign_off(self, body):
        signer = self._signer(body, "signOffDate")
        if self.signed_on.get(signer) != "working":
            raise Refusal("The contact is not signed on.")
        self.signed_on[signer] = "completed" if body.get("completed") else "paused"
        return {"message": f"Successfully signed off to work order #{body['wo']}"}

    def _decide(self, body, decision):
        if self.work_requests.get(body["requestNo"]) != "open":
            raise Refusal("Work Request not found.")
        self.work_requests[body["requestNo"]] = decision
        return body["requestNo"]

    def _approve(self, body):
        number = self._decide(body, "approved")
        order = self._new_order({"wo": "[AUTO]"})["wo"]
        return {"message": f"Request Number {number} became WO No. {order}", "wo": order}

    def _reject(self, body):
        if not body["reason"]:
            raise Refusal("A reason must be supplied.")
        number = self._decide(body, "rejected")
        return {"message": f"Work Request Number {number} has been REJECTED."}

    def _upload(self, body):
        if len(body["data"]) > 16_000_000:
            raise Refusal("The file is larger than 16MB.")
        document_id = self._new_id()
        self.documents[document_id] = {
            "filename": body["filename"],
            "description": body.get("description", ""),
            "folder": body.get("folder", "MOBILE"),
            "data": base64.b64decode(body["data"], validate=True),
        }
        return {"message": "File uploaded successfully.", "id": document_id}

    def _download(self, query):
        if query["id"] not in self.documents:
            raise Refusal("Document not found.")
        return {"data": base64.b64encode(self.documents[query["id"]]["data"]).decode()}

    def _adjust(self, body):
        payload = body["payload"]
        _require_numbers(payload, "qtyadj")
        place = payload["item"], payload.get("invloc", "MAIN")
        base = {"ONHAND": 0, "ADJUSTMENT": self.stock[place]}[body.get("type", "ADJUSTMENT")]
        self.stock[place] = base + payload["qtyadj"]
        return {"message": "Your transaction was saved."}

    def _permissions(self, query):
        return {"data": {"user": query.get("UserId", self.username), "work_add": True}}

    def _receive(self, body):
        """A purchase order is a list of {lineid, lineno, item, ordered, received}."""
        lines = self.purchase_orders[body["purno"]]
        as_total = {"TOTALREC": True, "QTYREC": False}[body.get("type", "QTYREC")]
        details = [_receive_line(lines, entry, as_total) for entry in body["payload"]]
        if not all(detail["valid"] for detail in details):
            raise Refusal("One or more transactions have failed.", details=details)
        return {"details": details}


def _receive_line(lines, entry, as_total):
    [key] = entry.keys() & {"lineid", "lineno", "item"}
    [line] = [line for line in lines if line[key] == entry[key]]
    total = entry["qty"] + (0 if as_total else line["received"])
    if total > line["ordered"]:
        message = "Error! - Qty received greater than ordered"
    elif total <= line["received"]:
        message = "Error! - Qty must exceed the quantity received"
    else:
        message = "Transaction passed."
        line.update(received=total, closed=entry.get("close", False))
    valid = not message.startswith("Error")
    return {"valid": valid, "item": line["item"], "lineid": line["lineid"], "message": message}


def _require_numbers(body, *names):
    for name in names:
        if type(body[name]) not in (int, float):
            raise Refusal(f"{name} must be a number.")


def _as_xml(reply):
    """With the vendor's stray comma and doubled bracket."""
    elements = "".join(_element(name.upper(), value) for name, value in reply.items())
    elements = elements.replace("</MESSAGE>", "</MESSAGE>,", 1)
    return f"<RESPONSE>{elements.replace('<VALID>false', '<VALID>>false', 1)}</RESPONSE>"


def _element(name, value):
    if isinstance(value, list):
        return "".join(_element(name, item) for item in value)
    if isinstance(value, dict):
        text = "".join(_element(key, item) for key, item in value.items())
    else:
        text = str(value).lower() if isinstance(value, bool) else escape(str(value))
    return f"<{name}>{'' if value is None else text}</{name}>"
