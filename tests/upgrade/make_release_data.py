"""Makes the data that later versions must open: `python -m tests.upgrade.make_release_data`.

Run it once for each release that changes the schema, and never replace an earlier archive. It holds
a fleet service's data folder, its backup, a cab's data folder, a folder that `pull` filled, and
what they answered at the time. The keys in it open nothing else.
"""

import hashlib
import json
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

from stanford_api import __version__
from stanford_api.messages.generator import Repair, Site, generate
from tests.support.cabs import Cab, wait_for_report
from tests.support.commands import run_command
from tests.support.forwarding import START, mom, rig_for
from tests.support.installation import Installation, entries
from tests.support.processes import wait_until

PASSWORD = "gran, tall och björk"
# The data grows old, and must not simply expire.
KEEP = {"file_days_to_expiry": 36500, "audit_days": 36500, "production_days_to_expiry": 36500}
LISTINGS = [
    "user list",
    "user links",
    "acl list",
    "assign --list",
    "files list",
    "files rejected",
    "objects",
    "forward list",
    "source list",
    "production summary --by machine,organisation,day,species",
    "audit",
]


def fill_sold_machine(site, maker):
    """A named machine whose report came from a source, and whose rule ended with its sale."""
    site.add_user("seller")
    site.add_machine("12345-s", "--owner", "seller", "--name", "Skördaren", "--reports-as", "12345")
    maker.start().upload("12345", generate("hpr", machine="12345", sites=[Site("sold")]))
    adding = ("source", "add", "maker", maker.url, "--owner", "seller")
    assert run_command(*adding, settings=site.settings | {"key": maker.owner_key}).code == 0
    site.run("source", "run", "maker")
    site.run("source", "pause", "maker")
    site.run("assign", "--business-id", "107", "--machine", "12345-s", "--object", "sold")
    site.grant("buyer", "12345-s", "107", "*", "--figures-only")
    site.run("machine", "owner", "12345-s", "contractor")


def fill_fleet(site, pulled, maker):
    keys = {name: site.add_user(name) for name in ("contractor", "buyer")}
    site.run("user", "add", "Såg", "--password-stdin", stdin=PASSWORD.encode())
    site.run("user", "link", "buyer", "--issuer", "https://id.example", "--subject", "7")
    site.add_machine("H1", "--owner", "contractor")
    site.grant("buyer", "H1", "0106", "hpr,fpr,pin", "--valid-until", "2999-01-01")
    site.grant("Såg", "*", "105")
    fill_sold_machine(site, maker)
    with rig_for(site) as rig:
        rig.configure({"H1": {"hours_point": "Hours"}}).server.start()
        rig.feed(mom("H1", repairs=[Repair(START, 600, "Hose")]), mom("H1", day=1, hours=9000))
        reports = {
            "Åsen.hpr": generate("hpr", sites=[Site("Åsen", "105", numbers=[1, 4], closed=True)]),
            "assigned.fpr": generate("fpr", sites=[Site("b", key=2)]),
        }
        for name, report in reports.items():
            site.upload("H1", report, name)
        site.run("assign", "--business-id", "0106", "--machine", "H1", "--object", "b")
        site.machine("H1").post("/files", content=generate("mom", version="4.2"))
        for kind in ("spi", "pin", "oin"):
            site.api().post(f"/{kind}/H1", content=generate(kind)).raise_for_status()
        site.machine("H1").delete(f"/inbox/{entries(site.machine('H1').get('/inbox'))[0]}")
        rig.settle()
        pull(site, keys["contractor"], pulled)
        files = {name: visible_files(site.api(key)) for name, key in keys.items()}
        inbox = [hashlib.sha256(item).hexdigest() for item in site.inbox("H1")]
    site.run("production", "summary")
    listings = {command: site.run(*command.split(), "--json").json() for command in LISTINGS}
    return {
        "keys": keys | {"H1": site.machine_keys["H1"]},
        "files": files,
        "inbox": inbox,
        "listings": listings,
        "source_secret": maker.owner_key,
    }


def fill_cab(cab, upstream):
    """One report that its upstream has accepted, and one that it is still owed."""
    cab.link_to(upstream.start()).start()
    wait_for_report(upstream, cab.drop("sent.mom", cab.make(seed=1)))
    cab.wait_for_status(reports_to_send=0)
    upstream.stop()
    owed = cab.drop("owed.mom", cab.make(seed=2))
    wait_until(lambda: owed in cab.reports())
    cab.site.stop()
    return {"owed": owed}


def pull(site, key, folder):
    outcome = run_command("pull", site.url, folder, "--json", settings={"key": key})
    assert outcome.code == 0, outcome.err
    return outcome.json()


def visible_files(api):
    return {
        file_id: hashlib.sha256(api.get(f"/{kind}/{file_id}").content).hexdigest()
        for kind in ("HPR", "FPR", "MOM")
        for file_id in entries(api.get(f"/{kind}"))
    }


def main():
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as running:
        kept = Path(scratch, "kept")

        def install(**settings):
            site = Installation(Path(tempfile.mkdtemp(dir=scratch)), **settings)
            running.callback(site.stop)
            return site

        fleet = install(data_dir=kept / "fleet", **KEEP)
        # With an import folder, the cab would store a path of this computer.
        cab = Cab(install, data_dir=kept / "cab", inbox_dir=None)
        answers = fill_fleet(fleet, kept / "pulled", install()) | fill_cab(cab, install())
        fleet.run("backup", kept / "backup")
        (kept / "answers.json").write_text(json.dumps(answers, indent=1))
        print(shutil.make_archive(str(Path(__file__).with_name(__version__)), "zip", kept))


if __name__ == "__main__":
    main()
