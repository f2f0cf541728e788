"""Machines, an office and a poller that keep calling a service, and note what it acknowledged."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx

from stanford_api.clients.http import tls_context
from stanford_api.common.times import EPOCH, now
from stanford_api.messages.generator import generate
from tests.support.archives import small_report
from tests.support.installation import entries
from tests.support.processes import wait_until

_MOST_CALLS = 5000


class Traffic:
    """Each call goes to the next of `urls`, and is repeated until it is acknowledged."""

    def __init__(self, urls, owner_key, machine_keys):
        self.reports = {}
        self.broadcasts = []
        self.polled = []
        self.windows = 0
        self.refusals = []
        self._urls = itertools.cycle(urls)
        self._owner_key = owner_key
        self._machine_keys = machine_keys
        self._polled_until = EPOCH
        self._stopping = threading.Event()
        self._http = httpx.Client(verify=tls_context(), trust_env=False, timeout=60)
        self._threads = ThreadPoolExecutor(len(machine_keys) + 2)

    def __enter__(self):
        steps = [(self._upload, machine) for machine in self._machine_keys]
        steps += [(self._broadcast,), (self._poll,)]
        self._running = [self._threads.submit(self._repeat, *step) for step in steps]
        return self

    def __exit__(self, failure, *_):
        self._stopping.set()
        with closing(self._http), self._threads:
            if failure is None:
                for each in self._running:
                    each.result()
                self._poll(0)

    def wait_for_more(self):
        """Until more of every kind of call has been acknowledged."""
        wanted = [count + 3 for count in self._counts()]

        def has_more():
            for each in self._running:
                assert not each.done(), each.result()
            return all(map(int.__ge__, self._counts(), wanted))

        wait_until(has_more, "more traffic")

    def _counts(self):
        return len(self.reports), len(self.broadcasts), self.windows

    def _repeat(self, step, *arguments):
        for number in range(_MOST_CALLS):
            if self._stopping.wait(0.02):
                return
            step(number, *arguments)

    def _upload(self, number, machine):
        report = small_report(number, machine=machine)
        path, key = f"/Machine/v1/{machine}/files", self._machine_keys[machine]
        (file_id,) = entries(self._call("POST", path, key, content=report))
        self.reports[file_id] = report

    def _broadcast(self, number):
        instruction = generate("spi", seed=number)
        self._call("POST", "/File/v0.1/SPI", self._owner_key, content=instruction)
        self.broadcasts.append(instruction)

    def _poll(self, _number):
        end = now()
        window = {"StartDate": self._polled_until.isoformat(), "EndDate": end.isoformat()}
        self.polled += entries(self._call("GET", "/File/v0.1/FPR", self._owner_key, params=window))
        self._polled_until = end
        self.windows += 1

    def _call(self, method, path, key, **request):
        def attempt():
            headers = {"Authorization": f"Bearer {key}"}
            try:
                reply = self._http.request(
                    method, next(self._urls) + path, headers=headers, **request
                )
            except httpx.TransportError:
                return None
            if reply.is_success:
                return reply
            assert reply.status_code == 503 and reply.headers["retry-after"], reply.text
            self.refusals.append(reply.status_code)
            return None

        return wait_until(attempt, f"an answer to {method} {path}")
