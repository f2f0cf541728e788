"""Coverage-guided fuzzing. A failure names the input, which is left in the test's folder."""

import importlib.util
import json
import re
import subprocess
import sys

import pytest

from tests.torture.form import SEED, either
from tests.torture.fuzz_targets import TARGETS

pytestmark = pytest.mark.skipif(
    importlib.util.find_spec("atheris") is None, reason="atheris has no build for this system"
)

SLOW = ("reader", "instruction", "monitoring", "delivery", "production")
HANG_SECONDS = 30


@pytest.fixture(scope="module")
def fuzzer(pytestconfig):
    with subprocess.Popen(
        [sys.executable, "-m", "tests.torture.fuzzer"],
        cwd=pytestconfig.rootpath,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield process


def fuzz(fuzzer, name, folder, runs, seconds):
    """The exit code and the log."""
    flags = {"seed": SEED, "runs": runs, "max_total_time": seconds, "timeout": HANG_SECONDS}
    flags |= {"max_len": 16384, "rss_limit_mb": 1024, "print_final_stats": 1}
    request = [name, str(folder), *(f"-{flag}={value}" for flag, value in flags.items())]
    print(json.dumps(request), file=fuzzer.stdin, flush=True)
    return int(fuzzer.stdout.readline()), (folder / "log").read_text(errors="replace")


@pytest.mark.parametrize("name", TARGETS)
def test_a_parser_neither_crashes_nor_hangs(fuzzer, name, tmp_path, record_property):
    runs = either(100 if name in SLOW else 500, 300_000)

    code, log = fuzz(fuzzer, name, tmp_path, runs, seconds=either(10, 60 if name in SLOW else 20))

    assert code == 0, log[-4000:]
    assert int(re.findall(r"cov: (\d+)", log)[-1]) > 3
    record_property("runs", re.findall(r"Done (\d+)", log)[-1])


def test_the_fuzzer_follows_coverage_to_a_planted_fault(fuzzer, tmp_path):
    code, log = fuzz(fuzzer, "control", tmp_path, runs=5_000_000, seconds=120)

    assert code != 0
    assert "the planted fault" in log


def test_each_target_is_guided_by_modules_that_exist():
    named = {name for target in TARGETS.values() for name in target.modules}

    assert [name for name in named if not importlib.util.find_spec(f"stanford_api.{name}")] == []
