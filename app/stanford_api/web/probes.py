"""`/healthz` and `/readyz`, which take no credentials and give no data."""

from fastapi import APIRouter, Response

from stanford_api.web.dependencies import TheStore
from stanford_api.web.responses import entries

router = APIRouter(include_in_schema=False)


@router.api_route("/healthz", methods=["GET", "HEAD"])
async def check_health() -> Response:
    """Answer as long as the process runs."""
    return entries(["ok"])


@router.api_route("/readyz", methods=["GET", "HEAD"])
def check_readiness(store: TheStore) -> Response:
    """Answer as long as the database and the blob store can take a file."""
    store.check_ready()
    return entries(["ok"])
