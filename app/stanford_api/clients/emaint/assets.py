"""Checks on assets that eMaint itself leaves out."""

from stanford_api.clients.emaint.client import EmaintClient
from stanford_api.clients.emaint.filters import where
from stanford_api.errors import NotFound


def require_asset(emaint: EmaintClient, asset_id: str) -> None:
    """Refuse an asset that does not exist. eMaint would accept a work order on it."""
    if not emaint.page("COMPINFO", ["compid"], where=where("compid", "eq", asset_id), size=1):
        raise NotFound(f"eMaint has no asset {asset_id}.")
