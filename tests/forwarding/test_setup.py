"""The settings, their documentation, and the preview."""

import gzip
import re
import subprocess
import sys
from pathlib import Path

import pytest

from stanford_api.errors import InvalidInput
from stanford_api.forwarding.config import Config, Machine, Webhook
from stanford_api.forwarding.jobs import jobs
from stanford_api.forwarding.meters import UNIT_NAMES
from stanford_api.messages.generator import Repair, Site
from tests.support.commands import run_command, variables_for
from tests.support.forwarding import WEBHOOK_SECRET, mom
from tests.support.shared import shared_path

PAGES = [
    Path(__file__).parents[2] / "docs/reference" / name for name in ("forwarding.md", "webhooks.md")
]
DOCS = "\n".join(page.read_text("utf-8") for page in PAGES)
HOOK = {"user": "north", "url": "https://127.0.0.1/hook", "secret": WEBHOOK_SECRET}
ACCOUNT = {"url": "https://127.0.0.1", "username": "u", "password": "p"}
OILED = {"asset": "A", "equipnum": "E", "apprtype": "T", "oil_point": "Oil"}


def test_every_key_and_unit_is_documented():
    first_cells = " ".join(re.findall(r"^\|(.*?)\|", DOCS, re.MULTILINE))
    keys = {*Config.model_fields, *Machine.model_fields, *Webhook.model_fields}

    assert [key for key in keys if f"`{key}`" not in first_cells] == []
    assert [unit for unit in UNIT_NAMES if f"`{unit}`" not in DOCS] == []


def test_the_documented_example_works(install):
    server = install()
    text = "\n".join(re.findall(r"```toml\n(.*?)```", DOCS, re.DOTALL))
    server.settings["config"] = server.folder / "stanford.toml"
    server.settings["config"].write_text(text, "utf-8")
    report = server.folder / "a.mom"
    report.write_bytes(mom("H17", repairs=[Repair()]))

    found = server.run("forward", "preview", report, "--json").json()

    kinds = {each["kind"] for each in found}
    assert kinds == {"reading", "work_order", "document", "equipment"}


@pytest.mark.parametrize(
    ("forwarding", "fault"),
    [
        ({"machine": {}}, "forwarding.machine: no such setting"),
        ({"machines": {"H1": {}}}, "H1: set asset, equipnum or both"),
        ({"machines": {"H1": {"asset": "A", "documents": ["pin"]}}}, "a report type is one of"),
        ({"machines": {"H1": {"asset": "A", "emaint_account": "x"}}}, "emaint_accounts.x]"),
        ({"machines": {"H1": {"asset": "A"}, "H2": {"asset": "a"}}}, "machine H1 has the same"),
        ({"machines": {"H1": {"equipnum": "E"}}}, "H1.apprtype"),
        ({"machines": {"H1": {"equipnum": "E*"}}}, "H1.equipnum"),
        ({"machines": {"H1": {"equipnum": "E", "hours_point": "h"}}}, "needs asset"),
        ({"machines": {"H1": {"asset": "A", "oil_point": "Oil"}}}, "needs equipnum"),
        ({"machines": {"H1": {"asset": "A", "documents": "mom"}}}, 'brackets, such as ["mom"]'),
        ({"machines": {"H1": {"asset": "A", "hour_point": "h"}}}, "Did you mean hours_point?"),
        ({"machines": {"H1": {"asset": "A", "units": "gal"}}}, "write a table, such as units = {"),
        ({"machines": {"17": {"10": {"asset": "A"}}}}, "A name that holds a dot needs quotes"),
        ({"machines": {"H1": {"equipnum": 17.10}}}, "equipnum: write it in quotes"),
        ({"machines": {"H1": OILED | {"alarm_levels": {"dga_reslt": 3}}}}, "mean dga_result?"),
        ({"machines": {"H1": OILED | {"alarm_levels": {"fe": 100}}}}, "mean iron?"),
        ({"give_up_days": "7d"}, "write a number without a unit"),
        ({"defaults": {"asset": "A"}}, "belongs to one machine"),
        ({"webhooks": {"a": HOOK | {"url": "http://forest.invalid/hook"}}}, "must be https"),
        ({"webhooks": {"a": HOOK | {"secret": "tiny-secret"}}}, "at least 24 bytes"),
        ({"webhooks": {"a": HOOK | {"secret": "whsec_tiny-secret!"}}}, "must be base64"),
        ({"webhooks": {"a": HOOK | {"secret_env": "X"}}}, "exactly one of"),
        ({"webhooks": {"a": HOOK | {"secret": None, "secret_env": "UNSET_X"}}}, "is not set"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is_shown(module_rig, forwarding, fault):
    module_rig.server.settings |= {"emaint": ACCOUNT, "toa4": ACCOUNT, "forwarding": forwarding}

    with module_rig.server.open_store() as store, pytest.raises(InvalidInput) as raised:
        jobs(store)

    assert fault in str(raised.value)
    assert not re.search(f"tiny-secret|{WEBHOOK_SECRET}", str(raised.value))


@pytest.mark.parametrize(
    ("toml", "advice"),
    [
        ("prot = 1", "Did you mean port?"),
        ("tls_self_signed = 'ja'", "write tls_self_signed = true or"),
        ("max_report_size = 'big'", 'such as max_report_size = "500MiB"'),
        ("file_versions = [3.1]", "write each item in quotes"),
        ("mode = 'cab'", "write 'remote' or 'local'"),
        ("audit_days = 0", "write a number of at least 1"),
        ("[toa4]\nusername = 'u'", "toa4.url: it is missing. Add url ="),
        ("[toa4]\nworkers = 2", "Move it up, above the [table] headings"),
    ],
)
def test_any_bad_setting_says_what_to_type(tmp_path, toml, advice):
    (tmp_path / "stanford.toml").write_text(toml)

    assert advice in run_command("forward", "list", settings={"data_dir": tmp_path}).err


def test_an_id_that_is_written_as_a_number_keeps_its_spelling(install):
    server = install(toa4=ACCOUNT | {"apprtype": "T"})
    server.settings["config"] = server.folder / "stanford.toml"
    server.settings["config"].write_text("[forwarding.machines.H1]\nequipnum = 17.10")
    report = server.folder / "a.mom"
    report.write_bytes(mom("H1"))

    assert "T 17.10: " in server.run("forward", "preview", report).out


def test_what_is_wrong_in_the_set_up_is_shown_in_the_list_and_the_log(rig, caplog):
    odd = {"equipnum": "E", "hours_column": "opscount", "oil_point": "Oil"}
    machines = {"h17": {}, "H18": odd | {"alarm_levels": {"soot": 2}}}
    server = rig.configure(machines, webhooks={"a": rig.receiver.webhook("north")}).server
    for machine in ("H17", "H18", "H19"):
        server.add_machine(machine)
    server.start()

    for shown in (server.run("forward", "list").err, caplog.text):
        assert "[forwarding.machines.h17] matches no machine. Did you mean H17?" in shown
        assert "no table under [forwarding.machines]: H17, H19." in shown
        assert "webhook:a announces nothing until there is a user north" in shown
        assert "opscount is a column of samples" in shown
        assert "not known to have a column soot" in shown


def test_with_nothing_set_up_no_client_is_loaded(install):
    script = (
        "import sys; from stanford_api.settings import load_settings;"
        "from stanford_api.storage.store import Store;"
        "from stanford_api.forwarding.jobs import jobs; jobs(Store(load_settings()));"
        "print(*sys.modules)"
    )
    environment = variables_for(install().settings)
    loaded = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)

    assert "stanford_api.forwarding.upkeep" in loaded.split()
    assert not {"httpx", "stanford_api.forwarding.config"} & set(loaded.split())


def test_a_preview_says_what_then_happens_and_changes_nothing(rig):
    machine = {"hours_point": "Hours", "fuel_point": "Fuel", "distance_point": "Distance"}
    hooks = {user: rig.receiver.webhook(user) for user in ("north", "south")}
    server = rig.configure({"H1": machine | {"documents": ["mom"]}}, webhooks=hooks).server
    for user in hooks:
        server.add_user(user)
        server.grant(user, "*", user)
    server.start()
    rig.feed(mom("H1", repairs=[Repair()]))
    repairs = [Repair(), Repair(Repair().start.replace(day=15), reason="Pump")]
    report = mom("H1", 1, 4010, litres=5, repairs=repairs, sites=[Site(business_id="north")])
    path, calls = rig.saved(gzip.compress(report)), len(rig.emaint.requests)

    found = server.run("forward", "preview", path, "--json").json()

    assert [(each["kind"], each["action"]) for each in found] == [
        ("webhook", "send"),
        ("reading", "send"),
        ("reading", "hold"),
        ("reading", "skip"),
        ("work_order", "skip"),
        ("work_order", "send"),
        ("document", "send"),
    ]
    assert "Hours of H1: 4010 h" in server.run("forward", "preview", path).out
    assert len(rig.emaint.requests) == calls
    [file_id] = rig.feed(report)
    assert found[0]["file_id"] == file_id
    assert rig.states("H1", file_id=file_id) == ["done", "done", "held", "skipped", "done", "done"]
    again = server.run("forward", "preview", path, "--json").json()
    assert {each["action"] for each in again} == {"skip"}


def test_a_preview_looks_into_an_envelope(module_rig):
    server = module_rig.configure(webhooks={"a": module_rig.receiver.webhook("boss")}).server
    server.add_user("boss", "--admin")

    found = server.run("forward", "preview", shared_path("cases", "report-inside-3.6.env"))

    assert "Tell boss of " in found.out


def test_a_preview_says_why_nothing_would_be_sent(module_rig):
    server = module_rig.configure().server

    unmapped = server.run("forward", "preview", module_rig.saved(mom("H9")))
    broken = server.run("forward", "preview", module_rig.saved(mom("H9")[:-50]), check=False)

    assert "Machine H9 has no table" in unmapped.err
    assert (broken.code, "truncated" in broken.err) == (1, True)
