import subprocess
import sys
from pathlib import Path

import pytest

from stanford_api.conformance.standard import ALL_TYPES, FURTHER_REPORT_ROOTS
from stanford_api.conformance.suite import EXTENSIONS, STANDARD
from stanford_api.messages.generator import generate
from tests.support.commands import variables_for
from tests.support.conformance_rig import CONSENT, Fleet, run_suite
from tests.support.installation import entries

SCRIPT = Path(__file__).parents[2] / "scripts" / "conformance.py"


def test_a_fleet_service_passes_every_check_with_none_untested(install, stack):
    assert_passes_every_check(install, "remote", **stack(migrated=True))


def test_a_cab_passes_every_check_with_none_untested(install):
    assert_passes_every_check(install, "local")


def assert_passes_every_check(install, mode, **storage):
    server = install(**storage, mode=mode, tls_self_signed=True, path_prefix="/StanForD/API/")
    fleet = Fleet(server)
    trust = ("--ca-file", server.settings["data_dir"] / "tls" / "cert.pem")

    run = fleet.check(server.url, *trust, *CONSENT, "--extensions", "--strict", "--mode", mode)

    assert run.named("passed") == sorted(check.name for check in STANDARD + EXTENSIONS), run.out
    assert run.code == 0


def test_the_suites_own_table_has_every_type_that_the_server_offers(fleet):
    assert set(entries(fleet.server.api().get(""))) == set(ALL_TYPES)


@pytest.mark.parametrize("file_type", FURTHER_REPORT_ROOTS)
def test_a_report_of_each_further_type_passes(install, tmp_path, file_type):
    server = install().start()
    server.upload("H1", generate(file_type.lower(), machine="H1"))

    flags = ("--extensions", "--only", "ext.download")
    run = run_suite(tmp_path, server.url, *flags, key=server.owner_key)

    assert run.verdicts == {"ext.download": "passed"}, run.out


def test_the_script_serves_the_demo_and_exits_with_the_suites_result():
    command = [sys.executable, SCRIPT, "--only", "transport", "--only", "dates.basis"]
    done = subprocess.run(
        [*command, "--mode", "local"], env=variables_for({}), capture_output=True, text=True
    )

    assert done.returncode == 1
    assert "FAILED: dates.basis" in done.stdout
    assert done.stdout.endswith("1 passed, 1 failed, 0 not tested\n")
