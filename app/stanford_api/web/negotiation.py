"""Chooses a reply's encoding from Accept-Encoding."""

from collections.abc import Callable
from functools import lru_cache

import brotli
from zlib_ng import zlib_ng

from stanford_api.storage.encodings import Content, Encoding

_COMPRESSORS: dict[Encoding, Callable[[bytes], bytes]] = {
    "br": lambda body: brotli.compress(body, quality=4, lgwin=18),
    "gzip": lambda body: zlib_ng.compress(body, wbits=31),
    "deflate": zlib_ng.compress,
}


@lru_cache(maxsize=256)
def preferred_encodings(accept_encoding: str) -> tuple[Encoding, ...]:
    """Return the compressed encodings that share the highest q-value, or else identity."""
    weights = dict(_weighted(item) for item in accept_encoding.lower().split(","))
    weights.setdefault("gzip", weights.get("x-gzip", weights.get("*", 0)))
    offered = {encoding: weights.get(encoding, weights.get("*", 0)) for encoding in _COMPRESSORS}
    best = max(offered.values())
    if best <= 0 or weights.get("identity", 0) > best:
        return ("identity",)
    tied = [encoding for encoding, weight in offered.items() if weight == best]
    # The two are one stream in different wrappers, and some Windows clients misread deflate's.
    return tuple(encoding for encoding in tied if encoding != "deflate" or "gzip" not in tied)


def encoding_for(content: Content, accept_encoding: str) -> Encoding:
    return min(preferred_encodings(accept_encoding), key=content.size_in)


def compressed(body: bytes, accept_encoding: str) -> tuple[Encoding, bytes]:
    """Compress a reply that is made for one request, as well as the request allows."""
    encodings = preferred_encodings(accept_encoding)
    if not body or "identity" in encodings:
        return "identity", body
    candidates = ((encoding, _COMPRESSORS[encoding](body)) for encoding in encodings)
    return min(candidates, key=lambda candidate: len(candidate[1]))


def _weighted(item: str) -> tuple[str, float]:
    name, _, parameter = item.partition(";")
    try:
        weight = float(parameter.replace(" ", "").removeprefix("q=") or 1)
    except ValueError:
        weight = 0
    return name.strip(), min(weight, 1) if weight > 0 else 0
