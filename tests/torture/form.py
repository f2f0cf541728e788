"""The short form, which CI runs, or the long one."""

import os

IS_LONG = os.environ.get("STANFORD_TEST_TORTURE", "") not in ("", "0")
SEED = int(os.environ.get("STANFORD_TEST_SEED") or 1)


def either(short, long):
    return long if IS_LONG else short
