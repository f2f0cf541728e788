"""Builds the cab's zip for Windows, on any system, from an embeddable Python.

Usage: python scripts/windows.py python-3.X.Y-embed-amd64.zip
"""

import shutil
import subprocess
import sys
import tempfile
import zipfile
from importlib.metadata import distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from stanford_api import __version__

ROOT = Path(__file__).resolve().parents[1]
AMD64 = b"PE\0\0\x64\x86"
WINDOWS = {
    "os_name": "nt",
    "sys_platform": "win32",
    "platform_system": "Windows",
    "platform_machine": "AMD64",
}


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(
            'Error: Name the "Windows embeddable package (64-bit)" from python.org, 3.11 or later:'
            " make windows PYTHON_ZIP=python-3.X.Y-embed-amd64.zip"
        )
    try:
        print(build(Path(sys.argv[1]), ROOT / "dist"))
    except (OSError, zipfile.BadZipFile, subprocess.CalledProcessError) as failure:
        sys.exit(f"Error: {failure}")


def build(python_zip: Path, output: Path) -> Path:
    """Make the zip in the folder `output`, and return its path."""
    with tempfile.TemporaryDirectory(prefix="stanford-windows-") as name:
        folder = Path(name)
        version = unpack_python(python_zip, folder / "python")
        install(folder / "python" / "site", version)
        for source in (ROOT / "deploy" / "windows").iterdir():
            (folder / source.name).write_text(source.read_text(), newline="\r\n")
        base = output / f"stanford-cab-{__version__}-windows"
        return Path(shutil.make_archive(str(base), "zip", folder))


def unpack_python(python_zip: Path, folder: Path) -> str:
    """Unpack the interpreter, put the folder `site` on its path, and return its version."""
    with zipfile.ZipFile(python_zip) as archive:
        # python.org's zip has no folders, and a repacked one has one around it all.
        folder.mkdir()
        for name in archive.namelist():
            if not name.endswith("/"):
                (folder / Path(name).name).write_bytes(archive.read(name))
    path_file = next(folder.glob("python3*._pth"), None)
    if path_file is None or AMD64 not in (folder / "python.exe").read_bytes()[:1024]:
        sys.exit(f"Error: {python_zip} is not an embeddable Python for 64-bit Windows.")
    path_file.write_text(f"{path_file.stem}.zip\n.\nsite\nimport site\n", newline="\r\n")
    minor = int(path_file.stem.removeprefix("python3"))
    if minor < 11:
        sys.exit(f"Error: {python_zip} holds Python 3.{minor}. 3.11 or later is needed.")
    return f"3.{minor}"


def install(site: Path, version: str) -> None:
    """Install the project and what it needs on Windows, level by level.

    pip would judge each requirement's marker by this computer, so that is done here.
    """
    environment = WINDOWS | {"python_version": version, "python_full_version": f"{version}.0"}
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    pip += ["--no-deps", "--no-compile", "--target", str(site), "-c", str(ROOT / "constraints.txt")]
    pip += ["--platform", "win_amd64", "--python-version", version]
    missing = [str(ROOT)]
    while missing:
        subprocess.run([*pip, *missing], check=True)
        # Launchers for this computer, and a note of where the source lay.
        shutil.rmtree(site / "bin", ignore_errors=True)
        for note in site.glob("*.dist-info/direct_url.json"):
            note.unlink()
        missing = missing_requirements(site, environment)
        pip += ["--only-binary", ":all:"]


def missing_requirements(site: Path, environment: dict[str, str]) -> list[str]:
    installed = {canonicalize_name(each.name): each for each in distributions(path=[str(site)])}
    missing, seen = set(), set()
    pending = [("stanford-api", "")]
    while pending:
        name, extra = pending.pop()
        if (name, extra) in seen:
            continue
        seen.add((name, extra))
        for needed in map(Requirement, installed[name].requires or ()):
            if needed.marker and not needed.marker.evaluate(environment | {"extra": extra}):
                continue
            needed_name = canonicalize_name(needed.name)
            if needed_name in installed:
                pending += [(needed_name, each) for each in ("", *needed.extras)]
            else:
                missing.add(f"{needed_name}{needed.specifier}")
    return sorted(missing)


if __name__ == "__main__":
    main()
