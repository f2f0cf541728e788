"""What a sender is given: the claimed forward, and the way to its target."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from stanford_api.clients.emaint import EmaintClient
from stanford_api.clients.errors import GiveUp
from stanford_api.clients.http import Busy, Unreachable
from stanford_api.forwarding.config import Machine, Routes
from stanford_api.forwarding.leases import Claim, set_doubts
from stanford_api.forwarding.targets import Targets
from stanford_api.storage.store import Store

# Other statuses can come from a proxy that has passed the call on.
_TURNED_AWAY = (408, 425, 429, 503)


@dataclass(frozen=True)
class Attempt:
    store: Store
    routes: Routes
    targets: Targets
    claim: Claim

    @property
    def machine(self) -> Machine:
        """As set up now, so that a mended setting mends the forwards that it made fail."""
        machine = self.routes.machines.get(self.claim.machine_id)
        if not machine or self.claim.target not in (machine.emaint_target, machine.toa4_target):
            raise GiveUp(f"The machine is no longer set up for {self.claim.target}.")
        return machine

    @property
    def emaint(self) -> EmaintClient:
        return self.targets.emaint(self.claim.target)

    @contextmanager
    def unrepeatable(self) -> Iterator[None]:
        """Around a call that must not take effect twice.

        The doubt is written first, so that the next attempt knows of it even after a power cut.
        """
        database, claim = self.store.database, self.claim
        set_doubts(database, claim, claim.doubts + 1)
        try:
            yield
        except (GiveUp, Unreachable, Busy) as error:
            if not isinstance(error, Busy) or error.status in _TURNED_AWAY:
                set_doubts(database, claim, claim.doubts)
            raise
