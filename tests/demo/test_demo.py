import json
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path

import httpx
import pytest
from sqlalchemy import select

from stanford_api.clients.http import tls_context
from stanford_api.clients.stanford import StanfordClient
from stanford_api.common.times import now
from stanford_api.demo import populate
from stanford_api.demo.folder import load_or_populate
from stanford_api.errors import Conflict
from stanford_api.messages.types import INSTRUCTION_TYPES, REPORT_TYPES
from stanford_api.settings import Settings
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import audit
from stanford_api.storage.tables.inbox import inbox_items, instructions
from stanford_api.storage.tables.reports import files, shares
from tests.support.commands import run_command, variables_for
from tests.support.processes import free_port, wait_until


@pytest.fixture(scope="module")
def fleet(install_for_module, stack):
    server = install_for_module(**stack(migrated=True))
    with server.open_store() as store:
        keys = populate(store)
    return server.start(), keys


def test_two_organisations_have_their_report_types_and_share_one_file(fleet):
    server, keys = fleet
    seen = {}
    for name, key in keys.users.items():
        with StanfordClient(server.url, key) as client:
            seen[name] = {each for code in REPORT_TYPES for each in client.file_ids(code)}
    types = {name: {each[-3:] for each in ids} for name, ids in seen.items()}
    first, second, third = keys.organisations.values()
    assert types[first] == set(REPORT_TYPES) - {"ypr", "ena"}
    assert types[second] == set(REPORT_TYPES) - {"spr", "ena"}
    assert types["data-hub"] == {"hpr", "hqc", "fpr"}
    assert len(seen[first] & seen[second]) == 1
    assert seen[third] and seen[third].isdisjoint(seen[first] | seen[second])


def test_the_fleet_has_something_of_each_kind_to_show(fleet):
    server, _ = fleet
    objects = server.run("objects", "--json").json()
    assert [each["missing_stems"] for each in objects if each["missing_stems"]] == [[[4, 6]]]
    assert any(each["is_closed"] and each["stems"] == [[1, 12]] for each in objects)
    assert len(server.run("files", "list", "--unassigned", "--json").json()) > 1
    assert len(server.run("files", "rejected", "--json").json()) == 1
    machines = server.run("machine", "list", "--json").json()
    assert [each["id"] for each in machines if each["is_silent"]] == ["H-202"]
    assert [each["id"] for each in machines if not each["synchronized_at"]] == ["F-102"]
    with server.open_store() as store, store.database.read() as connection:
        items = connection.execute(
            select(instructions.c.type, inbox_items.c.state).join(inbox_items)
        )
        types, states = map(set, zip(*items, strict=True))
    assert (types, states) == (set(INSTRUCTION_TYPES), {"waiting", "delivered"})


def test_the_past_is_the_same_in_every_table(fleet):
    server, _ = fleet
    statement = (
        select(files.c.created_at, files.c.received_at, shares.c.shared_at, audit.c.at)
        .join_from(files, shares)
        .join(audit, (audit.c.subject == files.c.id) & (audit.c.event == "upload"))
        .distinct()
    )
    with server.open_store() as store:
        with store.database.read() as connection:
            rows = connection.execute(statement).all()
        with pytest.raises(Conflict):
            populate(store)
    assert len({row.created_at for row in rows}) == len(rows)
    assert len({row.received_at.date() for row in rows}) >= 12
    for created, received, shared, audited in rows:
        assert now() - timedelta(days=14) < created < received == shared == audited < now()


@contextmanager
def running_demo(folder, *flags, **settings):
    keys_file, printed = folder / "keys.json", folder / "printed.txt"
    keys_file.unlink(missing_ok=True)
    command = [sys.executable, "-m", "stanford_api", "demo", "--port", "0"]
    with printed.open("wb") as out:
        process = subprocess.Popen(
            [*command, "--keys-file", keys_file, *flags], env=variables_for(settings), stdout=out
        )
    try:
        wait_until(lambda: keys_file.exists() or process.poll() is not None, "the demo")
        yield json.loads(keys_file.read_bytes()), printed.read_text()
        process.terminate()
        assert process.wait(60) == 0
    finally:
        process.kill()
        process.wait()


def test_the_printed_commands_work_and_the_users_own_settings_are_ignored(tmp_path, monkeypatch):
    nowhere = f"127.0.0.1:{free_port()}"
    own = {
        "data_dir": tmp_path / "real",
        "config": tmp_path / "absent.toml",
        "database_url": f"postgresql://{nowhere}/real",
        "storage_url": "s3://real",
        "s3_endpoint": f"http://{nowhere}",
        "s3_access_key_id": "id",
        "s3_secret_access_key": "secret",
        "upstream": f"http://{nowhere}",
        "owner_key": "the key of the real installation",
        "path_prefix": "/real",
    }
    monkeypatch.chdir(tmp_path)
    with running_demo(tmp_path, "--tls-self-signed", **own) as (keys, printed):
        assert keys["admin"] != own["owner_key"]
        assert keys["admin"] in printed
        lines = [shlex.split(line) for line in printed.splitlines() if line.startswith("  ")]
        (_, export), curl, *commands = lines
        assert [words[1] for words in commands] == ["pull", "send", "conformance"]
        if shutil.which("curl"):
            assert b".hpr</Entry>" in subprocess.check_output([*curl, "--noproxy", "*", "-s"])
        commands[-1] += ["--only", "transport"]  # The whole suite has tests of its own.
        for _, *arguments in commands:
            outcome = run_command(*arguments, settings={"key": export.partition("=")[2]})
            assert outcome.code == 0, outcome.out + outcome.err
        assert list(Path("demo-reports").glob("*.hpr"))
        console = next(word for word in printed.split() if word.endswith("/console/"))
        trust = tls_context(keys["certificate"])
        assert httpx.get(console, verify=trust, trust_env=False, follow_redirects=True).is_success
    assert not own["data_dir"].exists()
    assert not Path(keys["certificate"]).parents[1].exists()


def test_a_kept_demo_is_served_again_with_the_same_keys(tmp_path):
    with Store(Settings(data_dir=tmp_path / "kept")) as store:
        first = load_or_populate(store)
    with (
        running_demo(tmp_path, "--dir", tmp_path / "kept", "--mode", "local") as (keys, _),
        StanfordClient(keys["url"], first.admin) as client,
    ):
        assert client.file_ids("hpr")
    assert keys == {"url": client.url, **asdict(first), "certificate": None}
    assert (tmp_path / "kept" / "stanford.db").exists()
    assert os.name == "nt" or (tmp_path / "keys.json").stat().st_mode & 0o077 == 0


def test_a_folder_that_holds_anything_else_is_left_alone(tmp_path):
    (tmp_path / "stanford.db").write_bytes(b"real")
    outcome = run_command("demo", "--dir", tmp_path, "--port", 0, settings={})
    assert (outcome.code, "new or empty folder" in outcome.err) == (1, True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"real"]
