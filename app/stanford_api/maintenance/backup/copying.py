"""Copies blobs from one store to another, and lets through only what matches its hash."""

from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from stanford_api.storage import encodings
from stanford_api.storage.blobs import BlobStore, disk_errors
from stanford_api.storage.encodings import Content
from stanford_api.storage.inventory import unless_unreadable
from stanford_api.storage.scratch import Scratch


def _is_sound(blobs: BlobStore, content: Content, name: str) -> bool:
    return unless_unreadable(
        blobs,
        lambda: encodings.matches_digest(content, name, encodings.read_blob(blobs, content, name)),
    )


def unsound_blobs(blobs: BlobStore, content: Content) -> list[str]:
    names = encodings.blob_names(content.key)
    return [name for name in names if not _is_sound(blobs, content, name)]


def copy_blob(
    content: Content, name: str, source: BlobStore, target: BlobStore, scratch: Scratch
) -> bool:
    """Copy one blob, and return whether the source had it whole.

    `scratch` is on the target's disk.
    """

    def saving(file: BinaryIO) -> Iterator[bytes]:
        for piece in encodings.read_blob(source, content, name):
            file.write(piece)
            yield piece

    def fetch() -> bool:
        with path.open("wb") as file:
            return encodings.matches_digest(content, name, saving(file))

    with disk_errors(), scratch.path() as path:
        scratch.require_space(encodings.blob_size(content, name))
        if not unless_unreadable(source, fetch):
            return False
        target.delete(name)
        target.put({name: path})
    return True


def rebuild(content: Content, good_name: str, blobs: BlobStore, scratch: Scratch) -> Content:
    """Make one encoding from the other. Another version of its compressor gives another size."""
    gzip_name, br_name = encodings.blob_names(content.key)
    plain = encodings.unpack(good_name, encodings.read_blob(blobs, content, good_name))
    with disk_errors(), scratch.path() as gzip_path, scratch.path() as br_path:
        rebuilt = encodings.encode(content.key, plain, gzip_path, br_path)
        is_gzip_good = good_name == gzip_name
        name, path = (br_name, br_path) if is_gzip_good else (gzip_name, gzip_path)
        blobs.delete(name)
        blobs.put({name: path})
    if is_gzip_good:
        return replace(content, br_size=rebuilt.br_size)
    return replace(content, gzip_size=rebuilt.gzip_size)
