"""What a sender is given: the claimed forward, its settings and its target's client."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from stanford_api.clients.emaint import EmaintClient
from stanford_api.clients.errors import GiveUp
from stanford_api.clients.http import Busy, Unreachable
from stanford_api.forwarding.config import Machine, Routes
from stanford_api.forwarding.leases import Claim, set_doubts
from stanford_api.forwarding.new_forwards import SourceReport, stored_report
from stanford_api.forwarding.recipients import Recipients
from stanford_api.forwarding.targets import TargetClients
from stanford_api.messages.monitoring import Monitoring, read_monitoring
from stanford_api.storage.store import Store

# Other statuses can come from a proxy that has passed the call on.
_NOT_CARRIED_OUT = (408, 425, 429, 503)


@dataclass(frozen=True)
class Attempt:
    store: Store
    routes: Routes
    targets: TargetClients
    claim: Claim

    @cached_property
    def machine(self) -> Machine:
        """The machine's table as it is now, so that a mended setting mends its forwards."""
        machine = self.routes.machines.get(self.claim.machine_id)
        if not machine or self.claim.target not in (machine.emaint_target, machine.toa4_target):
            raise GiveUp(f"The machine is no longer set up for {self.claim.target}.")
        with self.store.database.read() as connection:
            reason = Recipients(connection).why_stopped(self.claim.machine_id, machine)
        if reason:
            raise GiveUp(reason)
        return machine

    @property
    def emaint(self) -> EmaintClient:
        return self.targets.emaint(self.claim.target)

    def read_report(self) -> tuple[SourceReport, Monitoring]:
        """Read the stored report that the forward was made from."""
        source, content = stored_report(self.store, self.claim.file_number)
        return source, read_monitoring(self.store.contents.read(content))

    @contextmanager
    def at_most_once(self) -> Iterator[None]:
        """Count the call inside as one that may have taken effect, unless it plainly has not.

        That is written first, so that the next attempt knows of it even after a power cut.
        """
        database, claim = self.store.database, self.claim
        set_doubts(database, claim, claim.doubts + 1)
        try:
            yield
        except (GiveUp, Unreachable, Busy) as error:
            if not isinstance(error, Busy) or error.status in _NOT_CARRIED_OUT:
                set_doubts(database, claim, claim.doubts)
            raise
