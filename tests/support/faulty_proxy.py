"""A TCP proxy on loopback that counts bytes and misbehaves as a poor link does."""

import random
import socket
import threading
from collections import Counter
from contextlib import suppress

UP, DOWN = "up", "down"
_PIECE_BYTES = 16 * 1024


class FaultyProxy:
    """`carried` counts what entered the link in each direction, whether or not it came out."""

    def __init__(self, target_port):
        self.target_port = target_port
        self.carried = Counter()
        self.faults = Counter()
        self.connections = 0
        self.misbehave(0)
        self._cuts = {}
        self._lock = threading.Lock()
        self._sockets = set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def total(self):
        return self.carried[UP] + self.carried[DOWN]

    def cut_after(self, size, direction=UP, times=1):
        """Break the connection each time that `size` more bytes have gone that way."""
        with self._lock:
            self._cuts[direction] = [self.carried[direction] + size, size, times]

    def misbehave(self, rate, *, seed=0, kinds=("cut", "stall", "drop"), stall_seconds=None):
        """Spoil this share of all pieces. Only replies are dropped.

        A stalled connection carries no more, and breaks after `stall_seconds` or never.
        """
        self._random, self._kinds, self._stall_seconds = random.Random(seed), kinds, stall_seconds
        self._fault_rate = rate

    def close(self):
        self._hang_up(self._listener, *self._sockets.copy())

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def _serve(self, near):
        try:
            far = socket.create_connection(("127.0.0.1", self.target_port))
        except OSError:
            return near.close()
        self.connections += 1
        self._sockets |= {near, far}
        for each in (near, far):
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        threading.Thread(target=self._pump, args=(far, near, DOWN), daemon=True).start()
        return self._pump(near, far, UP)

    def _pump(self, source, sink, direction):
        is_stalled = False
        with suppress(OSError):
            while piece := source.recv(_PIECE_BYTES):
                fault, passing = self._judge(direction, len(piece))
                if not is_stalled:
                    sink.sendall(piece[:passing])
                if fault == "stall":
                    is_stalled = True
                    source.settimeout(self._stall_seconds)
                if fault in ("cut", "drop"):
                    break
        self._hang_up(source, sink)

    def _judge(self, direction, size):
        """The fault, if any, and how much of the piece gets through."""
        with self._lock:
            before = self.carried[direction]
            self.carried[direction] += size
            fault, passing = None, size
            at, every, times = self._cuts.get(direction, (0, 0, 0))
            if times and before + size > at:
                self._cuts[direction] = [before + size + every, every, times - 1]
                fault, passing = "cut", at - before
            elif self._random.random() < self._fault_rate:
                fault = self._random.choice(self._kinds)
                passing = 0 if fault == "drop" else self._random.randrange(size)
                if (fault, direction) == ("drop", UP):
                    return None, size
            if fault:
                self.faults[fault] += 1
            return fault, passing

    def _hang_up(self, *sockets):
        for each in sockets:
            self._sockets.discard(each)
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
