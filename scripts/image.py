"""Builds the Dockerfile without a daemon or a registry, and tests the container.

It needs root, and Debian's buildah, crun and mmdebstrap. Debian's own Python stands in for the
Dockerfile's base image, and is kept in build/ for the next run. Everything listens on loopback.
"""

import json
import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BASE_ARCHIVE = ROOT / "build" / "image-base.tar"
BASE_PACKAGES = "python3,python3-venv,python-is-python3,ca-certificates"
SEARCH_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
IMAGE = "stanford-under-test"
PATIENCE_SECONDS = 180


class Buildah:
    """Runs buildah with its storage in `folder`, apart from any other images on this computer."""

    def __init__(self, folder: Path) -> None:
        places = ["--root", str(folder / "root"), "--runroot", str(folder / "run")]
        self._program = ["buildah", "--storage-driver", "vfs", *places]

    def run(self, *arguments: str | Path) -> None:
        subprocess.run([*self._program, *arguments], check=True)

    def ask(self, *arguments: str | Path) -> str:
        return subprocess.check_output([*self._program, *arguments], text=True).strip()

    def inside(self, container: str, *options: str) -> list[str]:
        """Return the start of a command that runs in the container, with no capability."""
        confined = ["--isolation", "chroot", "--cap-drop", "all"]
        return [*self._program, "run", *confined, *options, container, "--"]


def main() -> None:
    missing = [name for name in ("buildah", "crun", "mmdebstrap") if not shutil.which(name)]
    if missing or os.geteuid() != 0:
        sys.exit("Error: This needs root, and Debian's buildah, crun and mmdebstrap.")
    with tempfile.TemporaryDirectory(prefix="stanford-image-") as folder:
        buildah = Buildah(Path(folder))
        try:
            build(buildah)
            container = buildah.ask("from", "--pull-never", IMAGE)
            check_server(buildah, container)
            check_conformance(buildah, container)
        except subprocess.CalledProcessError as failure:
            sys.exit(f"Error: {failure}")
    print("The image builds, starts healthy, stops cleanly and passes the conformance suite.")


def build(buildah: Buildah) -> None:
    if not BASE_ARCHIVE.exists():
        BASE_ARCHIVE.parent.mkdir(exist_ok=True)
        partial = BASE_ARCHIVE.with_suffix(".partial.tar")
        contents = ["--variant=minbase", f"--include={BASE_PACKAGES}", "bookworm"]
        subprocess.run(["mmdebstrap", *contents, partial], check=True)
        partial.rename(BASE_ARCHIVE)
    (base_name,) = set(re.findall(r"^FROM (\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE))
    base = buildah.ask("from", "scratch")
    buildah.ask("add", base, BASE_ARCHIVE, "/")
    buildah.run("config", "--env", f"PATH={SEARCH_PATH}", base)
    buildah.ask("commit", "--quiet", "--rm", "--format", "docker", base, base_name)
    # pip must trust whatever authorities this computer does, as behind a company's proxy.
    authorities = Path(ssl.get_default_verify_paths().cafile).resolve()
    trust = ["--volume", f"{authorities}:/etc/ssl/certs/ca-certificates.crt:ro"]
    manner = ["--pull-never", "--isolation", "chroot", "--format", "docker"]
    buildah.run("build", *manner, *trust, "--tag", IMAGE, ROOT)


def check_server(buildah: Buildah, container: str) -> None:
    """Start the image's own command, wait for its own health check, and stop it as Docker does."""
    config = json.loads(buildah.ask("inspect", "--type", "image", IMAGE))["Docker"]["config"]
    settings = {"HOST": "127.0.0.1", "PORT": free_port(), "TLS_SELF_SIGNED": "true"}
    # Otherwise a key would be made and printed.
    settings["OWNER_KEY"] = os.urandom(24).hex()
    variables = [f"--env=STANFORD_{name}={value}" for name, value in settings.items()]
    inside = buildah.inside(container, *variables)
    extras = "import os, obstore, psycopg; assert os.getuid() != 0"
    subprocess.run([*inside, "python", "-c", extras], check=True)

    # The shell passes its process id on to the server, so the signal can go straight there.
    announce = ["sh", "-c", 'echo $$; exec "$@"', "-"]
    command = [*inside, *announce, *config["Entrypoint"], *config["Cmd"]]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        process_id = int(server.stdout.readline())
        try:
            deadline = time.monotonic() + PATIENCE_SECONDS
            health_check = [*inside, *config["Healthcheck"]["Test"][1:]]
            while subprocess.run(health_check, capture_output=True).returncode != 0:
                if server.poll() is not None or time.monotonic() > deadline:
                    sys.exit("Error: The container did not become healthy.")
                time.sleep(2)
        finally:
            if server.poll() is None:
                os.kill(process_id, signal.SIGTERM)
    if server.returncode != 0:
        sys.exit(f"Error: The container stopped with status {server.returncode}.")


def check_conformance(buildah: Buildah, container: str) -> None:
    """Do what the service `conformance` in docker-compose.yml does."""
    options = [f"--volume={ROOT / 'scripts'}:/scripts:ro", "--env=STANFORD_HOST=127.0.0.1"]
    inside = buildah.inside(container, *options)
    subprocess.run([*inside, "python", "/scripts/conformance.py"], check=True)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


if __name__ == "__main__":
    main()
