"""File names in Content-Disposition, both ways."""

import re
import unicodedata
from urllib.parse import quote, unquote_to_bytes

from stanford_api.common.text import utf8_or_latin1

_PARAMETER = re.compile(
    r'(?:^|;)\s*(filename\*?)\s*=\s*(?:"((?:\\"|[^"])*)"|([^;]*))', re.IGNORECASE
)
_AWKWARD = re.compile(r'[^ -~]|["\\%;=]')


def attachment(name: str) -> str:
    """Return the Content-Disposition for a file name.

    `filename=` comes last, since one known client takes all that follows it.
    """
    if not _AWKWARD.search(name):
        return f'attachment; filename="{name}"'
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    plain = _AWKWARD.sub("_", "".join(letters))
    return f"attachment; filename*=UTF-8''{quote(name, safe='')}; filename=\"{plain}\""


def name_in(disposition: str) -> str | None:
    found = {
        key.lower(): quoted.replace('\\"', '"') or bare.strip()
        for key, quoted, bare in _PARAMETER.findall(disposition)
    }
    if encoded := found.get("filename*", "").split("'", 2)[-1]:
        return utf8_or_latin1(unquote_to_bytes(encoded.encode("latin-1")))
    return utf8_or_latin1(found.get("filename", "").encode("latin-1")) or None
