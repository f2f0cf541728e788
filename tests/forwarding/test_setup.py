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
from tests.support.commands import variables_for
from tests.support.forwarding import WEBHOOK_SECRET, mom

DOCS = (Path(__file__).parents[2] / "docs" / "forwarding.md").read_text("utf-8")
HOOK = {"user": "north", "url": "https://127.0.0.1/hook", "secret": WEBHOOK_SECRET}
ACCOUNT = {"url": "https://127.0.0.1", "username": "u", "password": "p"}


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


def test_a_preview_says_why_nothing_would_be_sent(module_rig):
    server = module_rig.configure().server

    unmapped = server.run("forward", "preview", module_rig.saved(mom("H9")))
    broken = server.run("forward", "preview", module_rig.saved(mom("H9")[:-50]), check=False)

    assert "Machine H9 has no table" in unmapped.err
    assert (broken.code, "truncated" in broken.err) == (1, True)
