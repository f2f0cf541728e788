"""Serves the demo, runs every conformance check against it, and exits with the suite's result.

Arguments go to `stanford conformance`, as in: python scripts/conformance.py --junit results.xml
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STANFORD = [sys.executable, "-m", "stanford_api"]
EVERY_CHECK = ["--broadcast", "--allow-delete", "--extensions", "--strict", "--mode", "remote"]
PATIENCE_SECONDS = 120


def main() -> int:
    with tempfile.TemporaryDirectory(prefix="stanford-", ignore_cleanup_errors=True) as folder:
        keys_file = Path(folder, "keys.json")
        places = ["--port", "0", "--dir", str(Path(folder, "demo")), "--keys-file", str(keys_file)]
        # The demo prints its keys, which have no place in a CI log.
        demo = subprocess.Popen(
            [*STANFORD, "demo", "--tls-self-signed", *places], stdout=subprocess.DEVNULL
        )
        try:
            machine = next(iter(keys_of(demo, keys_file)["machines"]))
            flags = ["--keys-file", str(keys_file), "--post-to", machine, *EVERY_CHECK]
            return subprocess.call([*STANFORD, "conformance", *flags, *sys.argv[1:]])
        finally:
            stop(demo)


def keys_of(demo: subprocess.Popen[bytes], keys_file: Path) -> dict[str, dict[str, str]]:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not keys_file.exists():
        if demo.poll() is not None or time.monotonic() > deadline:
            sys.exit("Error: The demo did not start.")
        time.sleep(0.05)
    keys: dict[str, dict[str, str]] = json.loads(keys_file.read_bytes())
    return keys


def stop(demo: subprocess.Popen[bytes]) -> None:
    demo.terminate()
    try:
        demo.wait(PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        demo.kill()
        demo.wait()


if __name__ == "__main__":
    sys.exit(main())
