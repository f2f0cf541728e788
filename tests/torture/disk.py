"""The other end of shim.c: fails a server's disk calls, and knows what a power cut would leave.

Only what was synced lasts: a file's bytes as of its last sync, and a folder's entries as of its
own. A rename is atomic, so it lasts whole once either of its folders is synced.
"""

import errno
import os
import signal
import socket
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Call:
    name: str
    path: Path


@dataclass
class Fault:
    """Strikes at call number `at`, counted from when it is set."""

    at: int
    error: int = errno.EIO
    persists: bool = False
    """Every later call fails too."""
    takes_effect: bool = False
    """A sync that reports failure has worked."""
    kills: bool = False
    among: Callable[[Call], bool] = field(default=lambda call: True, repr=False)
    """The calls that count, and can be struck."""
    calls: list[Call] = field(default_factory=list, repr=False)

    @property
    def victim(self):
        return self.calls[self.at] if self.at < len(self.calls) else None

    def strikes(self, call):
        if not self.among(call):
            return False
        self.calls.append(call)
        return self.victim is call or (self.persists and self.victim is not None)


@dataclass(frozen=True)
class Image:
    """What lasts at one moment. By inode: bytes, or a folder's {name: (inode, is_folder)}."""

    root: int
    nodes: dict = field(repr=False)

    def write_to(self, folder, inode=None):
        folder.mkdir()
        for name, (child, is_folder) in self.nodes.get(inode or self.root, {}).items():
            if is_folder:
                self.write_to(folder / name, child)
            else:
                (folder / name).write_bytes(self.nodes.get(child, b""))


class Disk:
    """All that is under `root` now counts as synced."""

    def __init__(self, root):
        self.root = root.resolve()
        self.fault = None
        self.ignores_sync_of = lambda path: False
        self.before_sync = lambda: None
        self._nodes, self._held, self._renames = {}, {}, []
        for path in (self.root, *self.root.rglob("*")):
            self._sync(path)
        # A socket's path must be short.
        self._folder = tempfile.TemporaryDirectory()
        self.variables = {"DISK_ROOT": str(self.root), "DISK_SOCKET": f"{self._folder.name}/disk"}
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._listener.bind(self.variables["DISK_SOCKET"])
        self._listener.listen(64)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def image(self):
        return Image(self.root.stat().st_ino, self._nodes)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()
        self._folder.cleanup()
        for descriptor in self._held.values():
            os.close(descriptor)

    def _serve(self):
        while True:
            try:
                peer, _ = self._listener.accept()
            except OSError:
                return
            with peer, suppress(ConnectionError):
                if question := peer.recv(16384).decode():
                    pid, name, path, target = question.split("\n")
                    peer.send(bytes([self._decide(int(pid), Call(name, Path(path)), target)]))

    def _decide(self, pid, call, target):
        fault = self.fault
        error = fault.error if fault and fault.strikes(call) else 0
        if error and fault.kills:
            os.kill(pid, signal.SIGKILL)
        elif call.name == "sync" and (not error or fault.takes_effect):
            self.before_sync()
            if not self.ignores_sync_of(call.path):
                self._sync(call.path)
        elif call.name == "rename" and not error:
            old, new = call.path, Path(target)
            entry = self._inode(old), old.is_dir()
            folders = self._inode(old.parent), self._inode(new.parent)
            self._renames.append((folders, old.name, new.name, entry))
        return error

    def _sync(self, path):
        inode, nodes = self._inode(path), dict(self._nodes)
        if not path.is_dir():
            self._nodes = nodes | {inode: path.read_bytes()}
            return
        for rename in [each for each in self._renames if inode in each[0]]:
            (source, target), old_name, new_name, entry = rename
            nodes[source] = {k: v for k, v in nodes.get(source, {}).items() if k != old_name}
            nodes[target] = nodes.get(target, {}) | {new_name: entry}
            self._renames.remove(rename)
        nodes[inode] = {}
        for child in path.iterdir():
            with suppress(FileNotFoundError):
                nodes[inode][child.name] = self._inode(child), child.is_dir()
        self._nodes = nodes

    def _inode(self, path):
        """Held open from now on, so that no later file gets the same number."""
        descriptor = os.open(path, os.O_PATH)
        inode = os.fstat(descriptor).st_ino
        if self._held.setdefault(inode, descriptor) != descriptor:
            os.close(descriptor)
        return inode
