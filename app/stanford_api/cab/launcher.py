"""Starts a cab in the background, now or at each login, and finds the one that runs."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stanford_api.common import durable
from stanford_api.common.locks import is_locked, locked
from stanford_api.errors import Conflict, InvalidInput, Unavailable

if sys.platform == "win32":
    import winreg

log = logging.getLogger(__name__)

CAN_START_AT_LOGIN = sys.platform == "win32"
LOG_NAME = "cab.log"

_LOCK, _ADDRESS, _START_LOG = "launcher.lock", "cab-address", "cab-start.log"
# A first start compiles every module, on a slow disk and under a virus scanner's eye.
_START_SECONDS = 300
_RUN_KEY, _RUN_NAME = r"Software\Microsoft\Windows\CurrentVersion\Run", "StanForD cab"


@contextmanager
def only_instance(data_dir: Path) -> Iterator[None]:
    """Be the cab that `ensure_running` finds on this data folder."""
    durable.make_folder(data_dir, mode=0o700)
    busy = Conflict(f"A cab is already running on {data_dir}")
    with locked(data_dir / _LOCK, wait_seconds=2, busy=busy):
        # After a power cut, that port may be another program's.
        (data_dir / _ADDRESS).unlink(missing_ok=True)
        try:
            yield
        finally:
            (data_dir / _ADDRESS).unlink(missing_ok=True)


def announce(data_dir: Path, url: str) -> None:
    """Say where this cab listens."""
    durable.write_file(data_dir / _ADDRESS, [url.encode()], overwrite=True)


@contextmanager
def restarting_on_failure(data_dir: Path) -> Iterator[None]:
    """Start a successor if the block fails on Windows, where no service manager would."""
    try:
        yield
    except Exception:
        if sys.platform == "win32":
            log.exception("The server failed. Starting again")
            _start(data_dir)
        raise


def ensure_running(data_dir: Path) -> str:
    """Start the cab unless it runs, and return its address."""
    durable.make_folder(data_dir, mode=0o700)
    process = None if is_locked(data_dir / _LOCK) else _start(data_dir)
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline:
        if is_locked(data_dir / _LOCK):
            with suppress(OSError):
                return (data_dir / _ADDRESS).read_text("utf-8")
        elif process is None:
            process = _start(data_dir)
        elif process.poll() is not None:
            lines = (data_dir / _START_LOG).read_text("utf-8", "replace").strip().splitlines()
            cause = lines[-1].removeprefix("Error: ") if lines else "It gave no reason"
            raise Unavailable(f"The cab did not start. {cause}")
        time.sleep(0.2)
    raise Unavailable(f"The cab has not started in time. See {data_dir / LOG_NAME}")


def starts_at_login() -> bool:
    if sys.platform == "win32":
        with suppress(OSError), winreg.OpenKey(winreg.HKEY_CURRENT_USER, _RUN_KEY) as key:
            return bool(winreg.QueryValueEx(key, _RUN_NAME))
    return False


def set_start_at_login(data_dir: Path, is_wanted: bool) -> None:
    """Have Windows start this copy of the program for this user, which needs no administrator."""
    if sys.platform == "win32":
        command = subprocess.list2cmdline(_command(data_dir))
        try:
            if is_wanted or starts_at_login():
                with winreg.CreateKey(winreg.HKEY_CURRENT_USER, _RUN_KEY) as key:
                    if is_wanted:
                        winreg.SetValueEx(key, _RUN_NAME, 0, winreg.REG_SZ, command)
                    else:
                        winreg.DeleteValue(key, _RUN_NAME)
        except OSError as error:
            raise InvalidInput(
                f"The cab runs, but Windows will not change what starts at login: {error.strerror}"
            ) from None


def _command(data_dir: Path) -> list[str]:
    # pythonw has no window, which a driver could close.
    windowless = Path(sys.executable).with_name("pythonw.exe")
    python = str(windowless) if windowless.exists() else sys.executable
    config = os.environ.get("STANFORD_CONFIG")
    options = ["--config", str(Path(config).expanduser().absolute())] if config else []
    return [python, "-m", "stanford_api", *options, "--data-dir", str(data_dir), "cab", "run"]


def _start(data_dir: Path) -> "subprocess.Popen[bytes]":
    (data_dir / _ADDRESS).unlink(missing_ok=True)
    with (data_dir / _START_LOG).open("wb") as output:
        return subprocess.Popen(
            _command(data_dir),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
            start_new_session=True,
        )
