"""Keeps other people's text from acting as anything but text."""


def printable(text: str) -> str:
    """Escape control characters, which could steer a terminal, fake a line or break XML."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def utf8_or_latin1(data: bytes) -> str:
    """Decode a header's bytes.

    HTTP leaves the charset open. Old clients send Latin-1, which is rarely valid UTF-8.
    """
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
