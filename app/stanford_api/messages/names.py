"""File names are metadata that others wrote. These read one, and make one fit for any disk."""

import re
import unicodedata

from stanford_api.messages.types import DELTA, REPORT_TYPES

# Well under the usual 255, to leave room for a counter and for Windows' limit on whole paths.
MAX_NAME_BYTES = 150

_FORBIDDEN = re.compile(r'[<>:"|?*]')
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|$)", re.IGNORECASE)
_INVISIBLE = {"Cc", "Cf", "Cs", "Cn", "Zl", "Zp"}
_EDGES = re.compile(r"^[\s.]+|(?<![\s.])[\s.]+$")
_REPORT_NAME = re.compile(
    rf"\.({'|'.join((*REPORT_TYPES, DELTA))})z?(\.xml)?(\.gz|\.gzip|\.zip)?$", re.IGNORECASE
)


def is_named_as_report(name: str | None) -> bool:
    return bool(_REPORT_NAME.search(name or ""))


def bare_name(path: str) -> str:
    """Return the last part of a Windows or POSIX path."""
    return path.replace("\\", "/").rpartition("/")[2]


def safe_filename(name: str | None, type_code: str, *, fallback: str) -> str:
    """Return `name` made safe for Windows and POSIX, ending in the extension of `type_code`."""
    extension = f".{type_code}"
    stem, written = _split(name or "", extension)
    stem = stem or _split(fallback, extension)[0] or "file"
    return stem + written


def _split(name: str, extension: str) -> tuple[str, str]:
    visible = "".join(c for c in bare_name(name) if unicodedata.category(c) not in _INVISIBLE)
    stem = _FORBIDDEN.sub("_", unicodedata.normalize("NFC", visible)).rstrip(". ")
    ending = re.compile(rf"(?:({re.escape(extension)})z?)?(\.xml)?(\.gz|\.zip)?$", re.I | re.A)
    for match in re.finditer(r"\.[^.]*", stem):
        if found := ending.match(stem, match.start()):
            stem, extension = stem[: match.start()], found[1] or extension
            break
    room = MAX_NAME_BYTES - len(extension) - 1
    stem = _EDGES.sub("", _EDGES.sub("", stem).encode()[:room].decode(errors="ignore"))
    return ("_" + stem if _DEVICE.match(stem) else stem), extension
