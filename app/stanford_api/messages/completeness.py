"""Adds up what the files of one harvesting object hold, in whatever order they arrive."""

import hashlib
import json
from dataclasses import dataclass
from datetime import datetime

from stanford_api.messages import numbering
from stanford_api.messages.facts import ObjectFacts, Ranges
from stanford_api.messages.types import TYPES, Series


def series_of(file_type: str) -> Series | None:
    """Return what a type of report numbers, if anything."""
    return TYPES[file_type].series


def object_id(machine_id: str, facts: ObjectFacts) -> str:
    """Return an object's id, made from its keys: an ObjectUserID can be empty or edited."""
    fallback = facts.user_id if facts.key is None else None
    identity = json.dumps([machine_id, facts.machine_key, facts.key, fallback])
    return hashlib.sha256(identity.encode()).hexdigest()[:20]


@dataclass
class Tally:
    stems: Ranges = ()
    loads: Ranges = ()
    last_open_at: datetime | None = None
    last_closed_at: datetime | None = None
    shared_loads: Ranges = ()
    """Shared loads that lie beyond `loads`, and count once those reach them."""

    def add(self, file_type: str, created_at: datetime, facts: ObjectFacts) -> None:
        # Only production files can close an object: a mom that says so proves no last stem.
        if series_of(file_type) == "stems":
            self.stems = numbering.merge(self.stems + facts.numbers)
        elif series_of(file_type) == "loads":
            self.add_loads(facts.numbers, facts.shared_loads)
        else:
            return
        if facts.ended_at is not None:
            self.last_closed_at = max(created_at, self.last_closed_at or created_at)
        else:
            self.last_open_at = max(created_at, self.last_open_at or created_at)

    def add_loads(self, own: Ranges, shared: Ranges) -> None:
        shared = numbering.merge(self.shared_loads + shared)
        self.loads = numbering.with_shared(numbering.merge(self.loads + own), shared)
        self.shared_loads = numbering.without(shared, self.loads)

    @property
    def is_closed(self) -> bool:
        """Whether the newest file has an EndDate. One without means that work was resumed."""
        closed, opened = self.last_closed_at, self.last_open_at
        return closed is not None and (opened is None or opened <= closed)

    @property
    def missing_stems(self) -> Ranges:
        return numbering.gaps(self.stems)

    @property
    def missing_loads(self) -> Ranges:
        return numbering.gaps(self.loads)
