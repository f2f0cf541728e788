"""`/healthz` and `/readyz`, which take no credentials and give no data."""

from sqlalchemy import select
from starlette.types import Receive, Scope, Send

from stanford_api.errors import StanfordError, WrongMethod
from stanford_api.storage.store import Store
from stanford_api.storage.tables.system import installation
from stanford_api.web.observation import describe
from stanford_api.web.replies import entries, error_reply
from stanford_api.web.services import Services

PROBES = ("healthz", "readyz")


async def serve_probe(
    services: Services, probe: str, scope: Scope, receive: Receive, send: Send
) -> None:
    describe(scope, route=f"/{probe}")
    reply = entries(["ok"])
    if (method := scope["method"]) not in ("GET", "HEAD"):
        reply = error_reply(WrongMethod(method, ["GET", "HEAD"]))
    elif probe == "readyz":
        try:
            await services.requests.run(lambda: _check_backends(services.store))
        except StanfordError as error:
            reply = error_reply(error)
    await reply.send_to(receive, send, services.requests)


def _check_backends(store: Store) -> None:
    with store.database.read() as connection:
        connection.execute(select(installation.c.id))
    store.blobs.check()
