"""Ports and waiting, for tests that run real processes."""

import random
import socket
import threading
import time
from pathlib import Path

# Below the range that the system draws outgoing ports from. SeaweedFS also takes the port
# 10,000 above each one that it is given.
_PORTS = range(10000, 20000)
_BLOCK = 50


def _reserved_ports():
    """Yield ports that no other test process gets, however long they stay unused.

    A block of them belongs to the process that holds a UDP socket on its first number.
    """
    starts, reservations = _PORTS[::_BLOCK], []
    for first in random.SystemRandom().sample(starts, len(starts)):
        reservation = socket.socket(type=socket.SOCK_DGRAM)
        try:
            reservation.bind(("127.0.0.1", first))
        except OSError:
            reservation.close()
            continue
        reservations.append(reservation)
        yield from range(first, first + _BLOCK)


_unused_ports, _taking_port = _reserved_ports(), threading.Lock()


def free_port():
    with _taking_port:
        for port in _unused_ports:
            with socket.socket() as probe:
                try:
                    probe.bind(("127.0.0.1", port))
                except OSError:
                    continue
            return port
    raise AssertionError("The tests have used up their ports")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, what="the condition", seconds=60):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def peak_resident_bytes(process):
    """Of a psutil process. Where the system keeps no peak, the present size stands in."""
    status = Path(f"/proc/{process.pid}/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024
    memory = process.memory_info()
    return getattr(memory, "peak_wset", memory.rss)
