"""How long to wait before trying again."""

import random
from dataclasses import dataclass


@dataclass(frozen=True)
class Backoff:
    """A delay that doubles up to a cap.

    Jitter keeps a fleet that failed together from returning together.
    """

    first_seconds: float
    cap_seconds: float

    def delay(self, failures: int) -> float:
        doublings = min(max(failures - 1, 0), 32)
        ceiling = min(self.cap_seconds, self.first_seconds * 2.0**doublings)
        return random.uniform(ceiling / 2, ceiling)
