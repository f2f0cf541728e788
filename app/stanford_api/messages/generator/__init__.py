"""Invented StanForD files of any type, size and owner.

    generate("hpr", machine="H1", sites=[Site(business_id="north")], size=2_000_000)

`generate` and `stream` take the fields of `options.Options`, and equal arguments give equal bytes.
The structure is that of version 3.1 whatever `version` says. That version has no bpr or boi, so
those two are modelled on hpr and oin.
"""

from stanford_api.messages.generator.documents import generate, stream
from stanford_api.messages.generator.options import Meters, Repair, Site

__all__ = ["Meters", "Repair", "Site", "generate", "stream"]
