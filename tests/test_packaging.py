"""The program as users install it: outside the checkout, with no configuration."""

import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from stanford_api import __version__
from stanford_api.messages.generator import generate
from tests.support.commands import variables_for
from tests.support.installation import entries
from tests.support.processes import free_port, wait_until

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation"]


def as_wheel(folder):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def as_git_url(folder):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [as_wheel, as_git_url])
def test_an_installed_copy_serves_with_no_configuration(tmp_path, source):
    target, home, port = tmp_path / "site-packages", tmp_path / "home", free_port()
    subprocess.run([*PIP, "install", *OFFLINE, "--target", target, source(tmp_path)], check=True)
    home.mkdir()
    env = variables_for({}) | {"PYTHONPATH": str(target), "HOME": str(home), "XDG_DATA_HOME": ""}
    how = {"env": env, "cwd": home, "text": True}
    stanford = target / "bin" / "stanford"
    where = "from stanford_api.common.bundled import bundled_folder as f; print(f('schemas'))"
    assert subprocess.check_output([sys.executable, "-c", where], **how).startswith(str(target))
    assert subprocess.check_output([stanford, "--version"], **how) == f"stanford {__version__}\n"

    with subprocess.Popen(
        [stanford, "serve", f"--port={port}"], stdout=subprocess.PIPE, **how
    ) as server:
        try:
            key = server.stdout.readline().strip()
            url = f"http://127.0.0.1:{port}"
            with httpx.Client(base_url=url, auth=("", key), trust_env=False, timeout=60) as client:
                subprocess.run([stanford, "machine", "add", "H1"], check=True, **how)
                assert wait_until(lambda: entries(client.get("/File/v0.1/PIN"))) == ["H1"]
                assert client.post("/File/v0.1/PIN", content=generate("pin")).status_code == 200
                assert client.get("/console/", follow_redirects=True).status_code == 200
        finally:
            server.terminate()

    assert server.returncode == 0
    assert len(list(home.rglob("stanford.db"))) == 1
