"""The units that a laboratory states, in a heading, in a row of their own or after a value."""

import re
import unicodedata

from stanford_api.clients.toa4 import lab_columns

# The spellings of each unit, folded. The first is the one that is shown.
_SPELLINGS = (
    "ppm mg/kg μg/g ug/g μl/l ul/l ppmw ppmv ppm(w/w) ppm(v/v)",
    "% percent pct",
    "ppb μg/kg ug/kg μg/l ug/l",
    "mg/l",
    "g/kg ‰",
    "°C c oc degc celsius",
    "°F f of degf fahrenheit",
    "cSt mm2/s",
    "SUS ssu",
    "cP mpas mpa·s",
    "mgKOH/g",
    "mN/m dyn/cm dynes/cm",
    "kV",
)
_UNITS = {name.casefold(): names.split()[0] for names in _SPELLINGS for name in names.split()}
_EXPECTED = {
    **dict.fromkeys(lab_columns.IN_PPM, "ppm"),
    "fluidtempc": "°C",
    "viscosity": "cSt",
}
_IN_HEADING = re.compile(r"[(\[,]([^(\[,]*?)[)\]]?$|(%|‰|\bpp[mb])$", re.IGNORECASE)


def unit_named(text: str) -> str | None:
    """Return the usual spelling of the unit that the text names, if it is a known one."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace(" ", "")
    # Every language has its own word for percent by weight.
    if re.fullmatch(r"\D{0,12}%\D{0,12}", folded):
        return "%"
    return _UNITS.get(folded) or _UNITS.get(folded.strip("()[]"))


def unit_in_heading(heading: str) -> str | None:
    match = _IN_HEADING.search(heading.strip())
    return unit_named(match[1] or match[2] or "") if match else None


def split_unit(cell: str) -> tuple[str, str | None]:
    """Split "85 ppm" into its number and its unit. Any other cell comes back whole."""
    for position in range(max(1, len(cell) - 10), len(cell)):
        unit = unit_named(cell[position:]) if cell[position - 1].isdigit() else None
        if unit:
            return cell[:position], unit
    return cell, None


def expected_unit(name: str) -> str | None:
    """Return the unit of a TOA4 column, where that is known."""
    return _EXPECTED.get(lab_columns.usual_name(name))
