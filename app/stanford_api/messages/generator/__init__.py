"""Invented StanForD files of any type, size and owner.

    generate("hpr", machine="H1", sites=[Site(business_id="north")], size=2_000_000)

`generate` and `stream` take the fields of `options.Options`, and equal arguments give equal bytes.
A file of version 3.x has the structure of 3.1, and one of 4.x that of 4.1.
"""

from stanford_api.messages.generator.documents import generate, stream
from stanford_api.messages.generator.options import Meters, Repair, Site

__all__ = ["Meters", "Repair", "Site", "generate", "stream"]
