"""The declared schema. A change here needs a migration; a test holds the two together."""

from stanford_api.storage.tables import (
    access,
    cab,
    console,
    forwarding,
    inbox,
    production,
    reports,
    sources,
    system,
)
from stanford_api.storage.tables.base import metadata

__all__ = [
    "access",
    "cab",
    "console",
    "forwarding",
    "inbox",
    "metadata",
    "production",
    "reports",
    "sources",
    "system",
]
