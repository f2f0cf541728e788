"""An owner's rule that gives a machine's files to an organisation which they do not name."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from stanford_api import audit
from stanford_api.access.actors import User

Field = Literal["object", "contract", "calibrations"]


@dataclass(frozen=True)
class Assignment:
    id: int
    machine_id: str
    field: Field
    value: str
    """An ObjectUserID or a ContractNumber. For calibrations it repeats the BusinessID."""
    business_id: str
    created_at: datetime
    ended_at: datetime | None = None
    """When the machine changed owner. The rule covers no file that was received after that."""

    def describe(self) -> str:
        if self.field == "calibrations":
            return f"calibrations on {self.machine_id} go to {self.business_id}"
        return f"{self.field} {self.value} on {self.machine_id} belongs to {self.business_id}"

    def event(self, name: str, actor: User) -> audit.Event:
        """Return the audit entry for something that the actor did to this rule."""
        return audit.Event(name, actor.name, self.machine_id, f"rule {self.id}", self.describe())
