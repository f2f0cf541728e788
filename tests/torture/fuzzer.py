"""A program that forks one libFuzzer run for each JSON line [target, folder, flag, ...]."""

import inspect
import json
import os
import random
import re
import sys
from contextlib import suppress
from pathlib import Path

import atheris

from stanford_api.errors import StanfordError
from tests.torture.fuzz_targets import CONTROL, TARGETS

_VALUE = re.compile(rb'(?<=[>";,=\t])[^<>";,=\t\r\n]+')
_AWKWARD = (
    *(b"", b" ", b"-1", b"0", b"1e999", b"nan", b"9" * 19, b"9" * 5000, b"\0", b"\r", b"\x81"),
    *("²".encode(), "٣".encode(), "İ".encode(), b"\xed\xa0\x80", b"&#0;", b"&#x10FFFF;", b"&a;"),
    *(b"0001-01-01T00:00:00+23:59", b"9999-12-31T23:59:59-23:59", b"2024-02-30", b"31.12.99999"),
    *(b"<a/>", b"<![CDATA[", b"]]>", b"<!--", b"<?a?>", b"utf-7", b"utf-16", b"idna", b"hex"),
    *(b"unicode_escape", b"cp037", b"shift_jis", b"punycode", b"undefined"),
)


def mutate(data, max_size, seed):
    """Changes of bytes seldom leave XML well-formed, so half of the changes respect its shape."""
    chance = random.Random(seed)
    values, lines = list(_VALUE.finditer(data)), data.splitlines(keepends=True)
    choice = chance.random()
    if choice < 0.3 and values:
        start, end = chance.choice(values).span()
        return (data[:start] + chance.choice(_AWKWARD) + data[end:])[:max_size]
    if choice < 0.5 and len(lines) > 1:
        start = chance.randrange(len(lines))
        moved = lines[start : start + chance.randint(1, 6)]
        place = chance.randrange(len(lines))
        lines[place : place + chance.randint(0, 1)] = chance.choice((moved, []))
        return b"".join(lines)[:max_size]
    return atheris.Mutate(data, max_size)


def functions_of(module):
    for value in vars(module).values():
        if getattr(value, "__module__", None) == module.__name__:
            members = vars(value).values() if inspect.isclass(value) else [value]
            for function in map(inspect.unwrap, filter(callable, members)):
                if inspect.isfunction(function):
                    yield function


def fuzz(name, folder, flags):
    log = os.open(folder / "log", os.O_WRONLY | os.O_CREAT)
    os.dup2(log, 1)
    os.dup2(log, 2)
    target = TARGETS.get(name, CONTROL)
    (corpus := folder / "corpus").mkdir()
    for number, seed in enumerate(target.seeds()):
        # A seed that is refused would leave all behind the refusal unexplored.
        target.run(seed)
        (corpus / f"seed-{number}").write_bytes(seed)
    prefixes = tuple(f"stanford_api.{each}" for each in target.modules)
    modules = [module for key, module in sys.modules.items() if key.startswith(prefixes)]
    for function in dict.fromkeys([target.run, *(f for m in modules for f in functions_of(m))]):
        atheris.instrument_func(function)

    def run(data):
        with suppress(StanfordError):
            target.run(data)

    arguments = ["fuzzer", str(corpus), f"-artifact_prefix={folder}/", *flags]
    atheris.Setup(arguments, run, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    for line in sys.stdin:
        name, folder, *flags = json.loads(line)
        if not (pid := os.fork()):
            fuzz(name, Path(folder), flags)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
