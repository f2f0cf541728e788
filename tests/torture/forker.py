"""A program that imports the product once, and forks a `stanford serve` whenever it is asked."""

import gc
import importlib
import json
import os
import resource
import signal
import sys
import traceback

from stanford_api.cli.main import main
from stanford_api.web import app

_SLOW_IMPORTS = ("stanford_api.server.run", "alembic.command")


def serve(variables, log, memory_cap, flush_seconds):
    os.environ.clear()
    os.environ.update(variables)
    output = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.dup2(output, 1)
    os.dup2(output, 2)
    if memory_cap:
        resource.setrlimit(resource.RLIMIT_DATA, (memory_cap, memory_cap))
    app.FLUSH_SECONDS = flush_seconds or app.FLUSH_SECONDS
    sys.argv = ["stanford", "serve"]
    code = 0
    try:
        main()
    except SystemExit as ending:
        code = ending.code or 0
    except BaseException:
        traceback.print_exc()
        code = 70
    finally:
        sys.stdout.flush()
        os._exit(code)


def answer(request, living):
    if isinstance(request, dict):
        if not (pid := os.fork()):
            serve(**request)
        living.add(pid)
        return pid
    pid, status = os.waitpid(request, os.WNOHANG)
    living.discard(pid)
    return os.waitstatus_to_exitcode(status) if pid else None


if __name__ == "__main__":
    for name in _SLOW_IMPORTS:
        importlib.import_module(name)
    gc.freeze()
    children = set()
    try:
        for line in sys.stdin:
            print(json.dumps(answer(json.loads(line), children)), flush=True)
    finally:
        for child in children:
            os.kill(child, signal.SIGKILL)
