import hashlib
import secrets
import subprocess
import sys
from pathlib import Path

import pytest

from stanford_api.errors import InvalidInput

EXAMPLE = Path(__file__).parents[2] / "examples" / "token-file-authenticator"

FAULTY = """
class Raises:
    def __init__(self, options): ...
    def identify(self, headers): raise KeyError(headers["authorization"])

class Meddles(Raises):
    def identify(self, headers): del headers["authorization"]

class SaysYes(Raises):
    def identify(self, headers): return "owner"
"""


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    target = tmp_path_factory.mktemp("packages")
    offline = ["--no-index", "--no-build-isolation", "--no-deps", "--disable-pip-version-check"]
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", target, EXAMPLE]
    subprocess.run(pip, check=True)
    (target / "faulty.py").write_text(FAULTY)
    (about := target / "faulty-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: faulty\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        "[stanford_api.authenticators]\nraises = faulty:Raises\nmeddles = faulty:Meddles\n"
        "says-yes = faulty:SaysYes\nabsent = faulty:Absent\n"
    )
    return target


@pytest.fixture(autouse=True)
def installed(packages, monkeypatch):
    monkeypatch.syspath_prepend(packages)


def status(site, headers):
    return site.client().get("/File/v0.1/", headers=headers).status_code


def test_the_example_signs_a_linked_partner_in(install, tmp_path):
    token, listing = secrets.token_urlsafe(32), tmp_path / "tokens.txt"
    listing.write_text(f"{hashlib.sha256(token.encode()).hexdigest()} north mill\r\n")
    options = {"token-file": {"path": listing}}
    site = install(authenticators="token-file,bearer", authenticator_options=options).start()
    partner, owner = {"X-Partner-Token": token}, {"Authorization": f"Bearer {site.owner_key}"}
    site.add_user("north")
    assert status(site, partner) == 401

    site.run("user", "link", "north", "--issuer", "token-file", "--subject", "north mill")

    assert status(site, partner) == 200
    assert status(site, {"X-Partner-Token": token[::-1]}) == 401
    listing.write_text("")
    assert status(site, partner) == 401
    listing.unlink()
    assert [status(site, each) for each in (partner, owner, partner | owner)] == [503, 200, 200]


@pytest.mark.parametrize("plugin", ["raises", "meddles", "says-yes"])
def test_a_faulty_plugin_lets_nobody_in_and_keeps_nobody_out(install, plugin, caplog):
    site = install(authenticators=f"{plugin},bearer").start()

    assert status(site, {"Authorization": f"Bearer {site.owner_key}"}) == 200
    assert status(site, {"Authorization": "Bearer wrong"}) == 401
    assert f"The authenticator {plugin} failed" in caplog.text
    assert site.owner_key not in caplog.text


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("token-file", "token-file cannot start: it takes one option"),
        ("absent", "absent cannot start: module 'faulty' has no attribute"),
        ("tokenfile", "There is no authenticator tokenfile. There are: .*token-file"),
    ],
)
def test_a_plugin_that_cannot_start_stops_the_server_with_the_reason(install, name, words):
    with pytest.raises(InvalidInput, match=words):
        install(authenticators=name).start()
