import pytest

from stanford_api.errors import InvalidInput
from stanford_api.server.run import Server
from stanford_api.web.app import create_app
from tests.support.cabs import wait_for_report
from tests.support.commands import run_command
from tests.support.processes import wait_until


def test_status_needs_only_the_data_folder_and_knows_whether_the_server_runs(cab, remote):
    wait_for_report(remote, cab.link_to(remote).start().drop("a.mom", cab.make()))
    cab.wait_for_status(reports_to_send=0, files_to_take_in=0)
    wait_until(lambda: cab.status()["synchronized_at"])
    bare = {"data_dir": cab.site.settings["data_dir"]}

    running = " ".join(run_command("status", settings=bare).out.split())
    cab.site.stop()
    stopped = run_command("status", settings=bare).out

    assert f"Server: running Fleet service: {remote.url} Last contact: just now" in running
    assert running.endswith("Nothing is stuck.")
    assert "! The server is not running" in stopped


def test_status_says_when_the_folder_is_no_cabs(remote):
    assert "No cab has run on" in remote.run("status", check=False).err


def test_a_wrong_key_is_explained_and_refuses_no_report(cab, remote):
    cab.drop("a.mom", cab.make())
    cab.link_to(remote).start(upstream_key="x" * 40).wait_for_problem("does not accept the key")

    cab.wait_for_status(reports_to_send=1, refused_upstream=[], last_contact_at=None)


def test_reports_from_an_earlier_machine_id_are_kept_and_named(cab, remote):
    cab.drop("a.mom", cab.make())
    cab.link_to(remote).start(upstream_key="x" * 40).wait_for_status(reports_to_send=1)

    cab.start(machine="renamed").wait_for_problem(f"from when it was {cab.machine_id}")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mode": "remote"}, "--watch is for the cab"),
        ({"machine": None}, "--watch needs --machine"),
        ({"machine": "*"}, "A machine id cannot be"),
        ({"upstream": "http://127.0.0.1:1"}, "STANFORD_UPSTREAM_KEY"),
        ({"upstream": "http://fleet.invalid", "upstream_key": "k"}, "must start with https://"),
        ({"upstream": "fleet.invalid", "upstream_key": "k"}, "https://HOST"),
        ({"upstream": "https://127.0.0.1:1", "upstream_key": "k", "upstream_ca": "no"}, "CA file"),
        ({"inbox_dir": __file__}, "is a file, not a folder"),
    ],
)
def test_bad_cab_settings_stop_the_start(cab, settings, words):
    cab.site.settings |= settings

    with cab.site.open_store() as store, pytest.raises(InvalidInput, match=words):
        Server(store, create_app)


def test_a_second_server_on_the_same_data_folder_is_refused(cab):
    cab.start().wait_for_status(is_running=True)

    with cab.site.open_store() as store, pytest.raises(InvalidInput, match="already running"):
        Server(store, create_app)
