"""Which TOA4 column a laboratory's heading stands for."""

import re
import unicodedata
from collections.abc import Mapping

from stanford_api.clients.toa4.requests import COLUMN_NAME, KEY_COLUMNS
from stanford_api.errors import InvalidInput

DATES = ("sampledate", "labtestdate", "labrecvdate")
_IN_PPM = (
    "h2", "ch4", "c2h6", "c2h4", "c2h2", "co", "co2", "o2", "n2", "water", "silicon", "totalpcb",
)  # fmt: skip
NUMBERS = (
    *_IN_PPM, "fluidtempc", "airtemp", "acidnum", "ift", "d877", "d1816_1", "d1816_2", "opscount",
    "relsaturation", "pf25", "pf100", "inhibitor", "sg", "viscosity", "flashpt", "pourpt",
    "furfural",
)  # fmt: skip
IDENTIFIERS = ("equipnum", "serialnum", "container_id", "labreportnum", "ordernum", "jobnum")
# Several columns may share one of these, and are then joined.
REMARKS = ("labremarks", "remarks")
TEXTS = (
    *IDENTIFIERS, "apprtype", "tank", "lab_name", "reason", "sampler", "samplept", "visual",
    *REMARKS, "exclude",
)  # fmt: skip


def _squeezed(heading: str) -> str:
    return re.sub(r"[\s_.:#-]", "", unicodedata.normalize("NFKC", heading).casefold())


# No other unit is dropped from a heading: "Water (%)" is not TOA4's water.
_KNOWN = {
    **{_squeezed(name): name for name in (*KEY_COLUMNS, *DATES, *NUMBERS, *TEXTS, "color")},
    **{f"{name}{unit}": name for name in _IN_PPM for unit in ("ppm", "(ppm)", "[ppm]")},
    **dict.fromkeys(("sampleddate", "sampldate", "datesampled", "samplingdate"), "sampledate"),
    **dict.fromkeys(("equipmentnumber", "equipmentno"), "equipnum"),
    **dict.fromkeys(("serialnumber", "serialno"), "serialnum"),
    **dict.fromkeys(("apptype", "apparatustype"), "apprtype"),
    "tankname": "tank",
}


class ColumnNames:
    """TOA4's own names, in any case and spacing, and the user's mapping on top of them."""

    def __init__(self, mapping: Mapping[str, str]):
        self._names = dict(_KNOWN)
        for heading, target in mapping.items():
            name = target.strip().lower()
            if name and not COLUMN_NAME.fullmatch(name):
                raise InvalidInput(f"{heading!r} is mapped to {target!r}, which is no TOA4 name.")
            self._names[_squeezed(heading)] = name

    def of(self, heading: str) -> str | None:
        """None for an unknown heading, and "" for one that is mapped to nothing."""
        return self._names.get(_squeezed(heading))

    def is_header(self, cells: list[str]) -> bool:
        names = set(map(self.of, cells))
        return "sampledate" in names and bool(names & {"equipnum", "serialnum"})

    def of_header(self, header: list[str]) -> list[str | None]:
        names = list(map(self.of, header))
        for index, name in enumerate(names):
            if name and name not in REMARKS and name in names[:index]:
                raise InvalidInput(
                    f"Both {header[names.index(name)]!r} and {header[index]!r} stand for {name}. "
                    "Rename one, or map it to something else."
                )
        return names
