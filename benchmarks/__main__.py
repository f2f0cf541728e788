"""`python -m benchmarks [NAME…]`: each row beside its baseline. Exits 1 if a target is missed."""

import importlib
import sys

NAMES = (
    "poll",
    "download",
    "intake",
    "importing",
    "listing",
    "broadcast",
    "startup",
    "sync",
    "production",
    "sources",
    "cabs",
    "console",
)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()}. There are: {', '.join(NAMES)}")
    print("| Work | Result | Target |\n|---|---|---|")
    missed = 0
    for name in names or NAMES:
        for what, result, target, is_met in importlib.import_module(f"benchmarks.{name}").measure():
            print(f"| {what} | {result} | {target}{'' if is_met else ': **missed**'} |", flush=True)
            missed += not is_met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
