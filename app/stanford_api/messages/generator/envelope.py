"""Other messages as the text of an envelope. This works on bytes, to keep theirs exactly."""

import re
from base64 import b64encode
from collections.abc import Iterable, Iterator

from stanford_api.errors import InvalidInput
from stanford_api.messages.generator.markup import element, leaf, nest

_MESSAGE_TYPE = re.compile(rb"""messageType\s*=\s*["']([a-z]{3})["']""")
_ESCAPES = ((b"&", b"&amp;"), (b"<", b"&lt;"), (b">", b"&gt;"), (b"\r", b"&#13;"))
_SLOT = "{document}"


def embed_given(message: bytes, *, base64: bool) -> Iterator[bytes]:
    if not base64:
        try:
            message.decode()
        except UnicodeDecodeError:
            raise InvalidInput("A message that is not UTF-8 needs base64=True") from None
    # Callers also embed what is no message at all, and the category is required even then.
    found = _MESSAGE_TYPE.search(message)
    return embed(found[1].decode() if found else "pin", [message], base64=base64)


def embed(type_code: str, chunks: Iterable[bytes], *, base64: bool) -> Iterator[bytes]:
    slot = leaf("EmbeddedDocument", _SLOT, encodingMethod="Base64" if base64 else "None")
    frame = nest("StanForD2010Message", element("MessageDocument", slot), messageCategory=type_code)
    before, after = "".join(frame).replace("\n", "\n  ").split(_SLOT)
    yield before.encode()
    yield from _encoded(chunks) if base64 else map(_escaped, chunks)
    yield after.encode()


def _escaped(chunk: bytes) -> bytes:
    for character, entity in _ESCAPES:
        chunk = chunk.replace(character, entity)
    return chunk


def _encoded(chunks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        data = rest + chunk
        whole = len(data) - len(data) % 3
        rest = data[whole:]
        yield b64encode(data[:whole])
    yield b64encode(rest)
