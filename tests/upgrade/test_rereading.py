"""Reports that the release misread are put right after the upgrade, with no new upload."""

import pytest

from tests.support.processes import wait_until
from tests.support.release import NoHistory, Release, ReleasedInstallation
from tests.support.shared import shared_path


def test_the_server_rereads_what_the_release_stored(install, tmp_path):
    try:
        released = ReleasedInstallation(Release(tmp_path / "release"), tmp_path / "old")
    except NoHistory as reason:
        pytest.skip(str(reason))
    cases = [shared_path("cases", n) for n in ("shared-load.fpr", "bad-date.hpr", "delta-4.1.hpd")]
    released.run("import", *cases, shared_path("samples", "komatsu-3.3.mom"), "--machine", "H1")
    site = install(data_dir=released.settings["data_dir"])
    assert any(each["missing_loads"] for each in site.run("objects", "--json").json())

    site.start()

    def files():
        return {each["name"]: each for each in site.run("files", "list", "--json").json()}

    wait_until(lambda: files()["delta-4.1.hpd"]["is_delta"], "the reports to be reread")
    assert not any("messageType" in each for each in files()["delta-4.1.hpd"]["warnings"])
    assert files()["bad-date.hpr"]["created_at"] is None
    assert not any(each["missing_loads"] for each in site.run("objects", "--json").json())
    assert any(
        "Komatsu" in str(each["name"]) for each in site.run("machine", "list", "--json").json()
    )
    site.run("verify")
