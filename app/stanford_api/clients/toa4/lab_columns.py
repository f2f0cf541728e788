"""Which TOA4 column a laboratory's heading stands for."""

import re
import unicodedata
from collections.abc import Mapping

from stanford_api.clients.toa4.requests import COLUMN_NAME, KEY_COLUMNS
from stanford_api.errors import InvalidInput

DATES = ("sampledate", "labtestdate", "labrecvdate")
_GASES = ("h2", "ch4", "c2h6", "c2h4", "c2h2", "co", "co2", "o2", "n2")
# TOA4 spells the elements out, where most laboratories write their symbols.
METALS_BY_ALIAS = {
    "al": "aluminum", "aluminium": "aluminum", "ca": "calcium", "cu": "copper", "fe": "iron",
    "pb": "lead", "li": "lithium", "ni": "nickel", "si": "silicon", "ag": "silver", "na": "sodium",
    "sn": "tin", "zn": "zinc",
}  # fmt: skip
_METALS = tuple(dict.fromkeys(METALS_BY_ALIAS.values()))
IN_PPM = (*_GASES, *_METALS, "totalmetal", "water", "totalpcb")
NUMBERS = (
    *IN_PPM, "fluidtempc", "airtemp", "acidnum", "ift", "d877", "d1816_1", "d1816_2", "opscount",
    "relsaturation", "pf25", "pf100", "inhibitor", "sg", "viscosity", "flashpt", "firept", "pourpt",
    "furfural", "totalfuran",
)  # fmt: skip
RESULTS = tuple(f"{test}_result" for test in ("dga", "fq", "moisture", "pcb", "inhibitor", "furan"))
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
    **{
        f"{spelling}{unit}": name
        for spelling, name in ({name: name for name in IN_PPM} | METALS_BY_ALIAS).items()
        for unit in ("", "ppm", "(ppm)", "[ppm]", ",ppm", "mg/kg", "(mg/kg)", "[mg/kg]", ",mg/kg")
    },
    **{f"{name}({symbol})": name for symbol, name in METALS_BY_ALIAS.items()},
    **dict.fromkeys(("viscosity(cst)", "viscosity(mm2/s)"), "viscosity"),
    **dict.fromkeys(("sampleddate", "sampldate", "datesampled", "samplingdate"), "sampledate"),
    **dict.fromkeys(("equipmentnumber", "equipmentno"), "equipnum"),
    **dict.fromkeys(("serialnumber", "serialno"), "serialnum"),
    **dict.fromkeys(("apptype", "apparatustype"), "apprtype"),
    "tankname": "tank",
}


def usual_name(name: str) -> str:
    """Return TOA4's name for a column that the user may have mapped to an element's symbol."""
    return METALS_BY_ALIAS.get(name, name)


class ColumnNames:
    """TOA4's own names, in any case and spacing, and the user's mapping on top of them."""

    def __init__(self, mapping: Mapping[str, str]):
        self._names = dict(_KNOWN)
        self._mapped = set(map(_squeezed, mapping))
        for heading, target in mapping.items():
            name = target.strip().lower()
            if name and not COLUMN_NAME.fullmatch(name):
                raise InvalidInput(f"{heading!r} is mapped to {target!r}, which is no TOA4 name.")
            self._names[_squeezed(heading)] = name

    def of(self, heading: str) -> str | None:
        """Return the heading's TOA4 name: None if unknown, and "" if it is mapped to nothing."""
        return self._names.get(_squeezed(heading))

    def is_header(self, cells: list[str]) -> bool:
        names = set(map(self.of, cells))
        return "sampledate" in names and bool(names & {"equipnum", "serialnum"})

    def of_header(self, header: list[str]) -> list[str | None]:
        names = list(map(self.of, header))
        # Among metals and no other gas, "Co" is cobalt, and not TOA4's carbon monoxide.
        if set(names) & set(_GASES) == {"co"} and set(names) & set(_METALS):
            index = names.index("co")
            if header[index].startswith("Co") and _squeezed(header[index]) not in self._mapped:
                names[index] = None
        for index, name in enumerate(names):
            if name and name not in REMARKS and name in names[:index]:
                raise InvalidInput(
                    f"Both {header[names.index(name)]!r} and {header[index]!r} stand for {name}. "
                    "Rename one, or map it to something else."
                )
        return names
