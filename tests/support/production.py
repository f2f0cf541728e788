"""Small production files in which a test states every figure, and ways to ask for the figures."""

import io
import itertools
from dataclasses import replace
from datetime import datetime, timedelta
from xml.sax.saxutils import escape

from sqlalchemy import select

from stanford_api.access.actors import OPERATOR
from stanford_api.maintenance.corrections import delete_file
from stanford_api.messages.archives.upload import Upload
from stanford_api.production.fields import LISTINGS
from stanford_api.production.queue import count_pending
from stanford_api.production.reading import WARNING, read_pending
from stanford_api.production.rounds import Round
from stanford_api.production.selection import Selection
from stanford_api.production.summary import summarise
from stanford_api.reports.intake import take_in
from stanford_api.reports.origin import Origin
from stanford_api.storage.tables.reports import files
from tests.support.processes import wait_until

MONDAY = datetime.fromisoformat("2026-03-02T08:00:00+01:00")
ROOTS = {
    "hpr": "HarvestedProduction",
    "hpd": "HarvestedProduction",
    "bpr": "FelledBunchedProduction",
    "fpr": "ForwardedProduction",
    "spr": "SkiddedProduction",
    "ypr": "YardedProduction",
    "mom": "OperationalMonitoring",
}


def at(hours):
    return MONDAY + timedelta(hours=hours)


def tags(**values):
    """An element for each value that is not None."""
    return "".join(
        inside(name, value.isoformat() if isinstance(value, datetime) else escape(str(value)))
        for name, value in values.items()
        if value is not None
    )


def inside(name, *parts, **attributes):
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{written}>{''.join(map(str, parts))}</{name}>"


def report(kind, *parts, created=MONDAY, machine="H1", machine_key=None):
    root = ROOTS[kind]
    own = tags(MachineKey=machine_key or f"key-{machine}", BaseMachineManufacturerID=machine)
    return inside(
        root,
        inside(f"{root}Header", tags(CreationDate=created)),
        inside("Machine", own, *parts),
        xmlns="urn:skogforsk:stanford2010",
        messageType=kind,
        version="3.6" if kind in ("hpr", "fpr", "mom") else "4.1",
    ).encode()


def site(key=1, business_id=None, user_id=None, name=None, contract=None):
    owner = inside(
        "LoggingOrganisation", inside("ContactInformation", tags(BusinessID=business_id))
    )
    own = tags(ObjectUserID=user_id or f"site-{key}", ObjectName=name, ContractNumber=contract)
    return inside("ObjectDefinition", own, owner, tags(ObjectKey=key))


def species(key=1, name="Pine"):
    own = tags(SpeciesGroupUserID=name.lower(), SpeciesGroupName=name, SpeciesGroupKey=key)
    return inside("SpeciesGroupDefinition", own)


def product(key=1, name="Sawlog", species=1):
    own = tags(ProductName=name, ProductUserID=name.lower(), SpeciesGroupKey=species)
    return inside(
        "ProductDefinition", tags(ProductKey=key), inside("ClassifiedProductDefinition", own)
    )


def operator(key=1, name="Driver"):
    contact = inside("ContactInformation", tags(FirstName=name, LastName="Test"))
    return inside("OperatorDefinition", tags(OperatorKey=key, OperatorUserID=f"op{key}"), contact)


NAMES = (
    species()
    + species(2, "Spruce")
    + product()
    + product(2, "Pulp")
    + operator()
    + operator(2, "Relief")
)


def volume(category, m3, by="Machine"):
    return inside("LogVolume", m3, logVolumeCategory=category, logMeasurementCategory=by)


def log(key, m3sub, product=1, extra=""):
    measured = "" if m3sub is None else volume("m3sub", m3sub)
    return inside("Log", tags(LogKey=key, ProductKey=product), measured, extra)


def stem(
    key, *logs, site=1, species=1, operator=1, time=MONDAY, body="SingleTreeProcessed", extra=""
):
    """A log is its XML, or just its volume."""
    written = [each if isinstance(each, str) else log(n, each) for n, each in enumerate(logs, 1)]
    own = tags(StemKey=key, ObjectKey=site, SpeciesGroupKey=species, OperatorKey=operator)
    dated = tags(HarvestDate=time, StemNumber=key if str(key).isdigit() and int(key) < 10**9 else 1)
    return inside("Stem", own, dated, extra, inside(f"{body}Stem", tags(DBH=200), *written))


def position(north, east, receiver="Base machine position", sides=("North", "East")):
    latitude = inside("Latitude", north, latitudeCategory=sides[0])
    longitude = inside("Longitude", east, longitudeCategory=sides[1])
    return inside("StemCoordinates", latitude, longitude, receiverPosition=receiver)


def landing(key=1, site=1):
    return inside(
        "LocationDefinition", tags(LocationName=f"Landing {key}", LocationKey=key, ObjectKey=site)
    )


def delivery(key=1, products=(1,)):
    own = tags(DeliveryUserID=f"d{key}", DeliveryName=f"Mill {key}", DeliveryKey=key)
    return inside("DeliveryDefinition", own, *(tags(ProductKey=each) for each in products))


def part(key, m3sob=None, landing=1, delivery=1):
    known = "" if m3sob is None else inside("LoadVolume", m3sob, loadVolumeCategory="Volume, m3sob")
    return inside(
        "PartialLoad", tags(PartialLoadKey=key, DeliveryKey=delivery, LocationKey=landing), known
    )


def load(key, *parts, time=MONDAY):
    return inside(
        "Load", tags(LoadKey=key, OperatorKey=1, LoadNumber=key, UnloadingTime=time), *parts
    )


def meters(seconds):
    """The engine runs throughout, on a litre every 100 seconds."""
    return inside("OtherMachineData", tags(EngineTime=seconds, FuelConsumption=seconds / 100))


def spell(start, seconds, doing="Processing", site=1, operator=1):
    if doing == "Repair":
        what = inside(
            "IndividualMachineDownTime", inside("Repair", tags(OtherRepairReason="Cab door"))
        )
    elif doing == "Meal break":
        what = tags(IndividualUnutilizedTimeCategory=doing)
    else:
        what = tags(IndividualMachineRunTimeCategory=doing)
    own = tags(
        OperatorKey=operator,
        ObjectKey=site,
        MonitoringStartTime=start,
        MonitoringTimeLength=seconds,
    )
    return inside("IndividualMachineWorkTime", own, meters(seconds), what)


def combined(start, seconds, site=1, until=None):
    run = inside(
        "CombinedMachineRunTime", tags(MachineRunTimeCategory="Processing", TimeLength=seconds)
    )
    end = tags(CombinedEndTime=until or start + timedelta(seconds=seconds))
    own = tags(OperatorKey=1, StartTime=start, ObjectKey=site)
    return inside("CombinedMachineWorkTime", own, meters(seconds), run, end)


class Figures:
    """/Production/v1 of a running installation, as one user. It waits until all has been read."""

    def __init__(self, server, key=None):
        self.server = server
        self.http = server.client(key or server.owner_key, "/Production/v1")

    def settle(self):
        everything = self.server.client(self.server.owner_key, "/Production/v1")

        def is_read():
            return not everything.get("/summary?machine_id=-").json()["pending_files"]

        if not is_read():
            # Rather than wait for the server's reader to wake.
            with self.server.open_store() as store:
                read_pending(store)
            wait_until(is_read, "the reports to be read")

    def get(self, path, **query):
        self.settle()
        reply = self.http.get(path, params=query)
        assert reply.status_code == 200, reply.text
        return reply

    def items(self, path, **query):
        page = self.get(path, **query).json()
        items = page["items"]
        while page["next_cursor"]:
            page = self.get(path, **query, cursor=page["next_cursor"]).json()
            items += page["items"]
        return items

    def summary(self, by="", **query):
        return self.items("/summary", by=by, **query)


def pick(items, *fields):
    return [tuple(item[field] for field in fields) for item in items]


class Machine:
    """A machine of the test's own, in a real store that tests share and no server reads."""

    _numbers = itertools.count(1)

    def __init__(self, store):
        self.store = store
        self.id = f"M{next(self._numbers)}"
        self.selection = Selection(self.id)

    def send(self, kind, *parts, **header):
        return self.take(report(kind, *parts, machine=self.id, **header))

    def take(self, xml, may_be_refused=False):
        receipt = take_in(self.store, Upload(io.BytesIO(xml)), Origin("test", self.id))
        assert may_be_refused or not receipt.refused, receipt.refused
        read_pending(self.store)
        assert not count_pending(self.store, OPERATOR)
        return receipt.accepted[0].id if receipt.accepted else None

    def delete(self, file_id):
        delete_file(self.store, OPERATOR, file_id)

    def summary(self, *by, user=OPERATOR, **filters):
        return summarise(self.store, user, by, replace(self.selection, **filters))

    def total(self, *fields):
        (values,) = pick(self.summary(), *fields)
        return values

    def rows(self, rows, user=OPERATOR):
        return Round(self.store, user, rows, self.selection).page(10_000).items

    def everything(self):
        """All rows and the finest totals, without what names this machine."""
        own = ("id", "machine_id", "stem_id", "load_id")
        listed = {
            rows: [{k: v for k, v in row.items() if k not in own} for row in self.rows(rows)]
            for rows in LISTINGS
        }
        totals = self.summary("object", "day", "species", "product", "operator")
        return {rows: sorted(each, key=repr) for rows, each in listed.items()} | {"totals": totals}

    def warnings(self, file_id):
        with self.store.database.read() as connection:
            warnings = connection.scalar(select(files.c.warnings).filter_by(id=file_id))
        return [each.removeprefix(WARNING) for each in warnings if each.startswith(WARNING)]
