"""A file while it is being written."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from random import Random

from stanford_api.errors import InvalidInput
from stanford_api.messages.generator.options import Options, Site
from stanford_api.messages.types import DELTA_SINCE, TYPES


class MessageDraft:
    def __init__(self, options: Options):
        self.options = options
        self.sites = [
            replace(site, key=position) if site.key is None else site
            for position, site in enumerate(options.sites, 1)
        ]
        if len({site.key for site in self.sites}) < len(self.sites):
            raise InvalidInput("Two sites have the same key")
        since = DELTA_SINCE if options.delta else TYPES[options.type_code].since
        self.version = max("3.1", since) if options.version is None else options.version
        self.is_v4 = self.version.startswith("4.")
        self.written = 0

    def random(self, *subject: object) -> Random:
        """Values that depend on the seed and the subject, and on nothing written before."""
        return Random(repr((self.options.seed, *subject)))

    def repeats(self, usual: int, *, least: int = 1) -> Iterator[int]:
        """1, 2, 3… up to `usual`, or until the file has its size. Consume it while writing."""
        size = self.options.size
        for number in count(1):
            if number > least and (number > usual if size is None else self.written >= size):
                return
            yield number

    def numbered(self) -> Iterator[tuple[Site, int]]:
        """Each stem or load. Sites alternate to fill a size, so a larger file only appends."""
        if self.options.size is None:
            return ((site, number) for site in self.sites for number in site.numbers)
        return ((site, number) for number in self.repeats(0) for site in self.sites)


def item_key(site: Site, number: int) -> str:
    """Numbers restart at each site, but keys are unique in the machine."""
    return f"{site.key}{number:09d}"
