"""One client for each target, kept so that its logins and connections are used again."""

import threading
from collections.abc import Callable
from typing import TypeVar, cast

from stanford_api.clients.emaint import EmaintClient
from stanford_api.clients.http import ServiceClient
from stanford_api.clients.toa4 import Toa4Client
from stanford_api.errors import InvalidInput
from stanford_api.forwarding.config import Routes
from stanford_api.forwarding.signing import WebhookClient

_Client = TypeVar("_Client", bound=ServiceClient)


class TargetClients:
    """Opens every client that is used at once, so that a missing secret stops the start."""

    def __init__(self, routes: Routes) -> None:
        self._clients: dict[str, ServiceClient] = {}
        self._lock = threading.Lock()
        self._routes = routes
        machines = routes.machines.values()
        openers = {
            **{each.emaint_target: self.emaint for each in machines if each.emaint_target},
            **{each.toa4_target: self.toa4 for each in machines if each.toa4_target},
            **dict.fromkeys(routes.webhooks, self.webhook),
        }
        self.names = frozenset(openers)
        for target, open_client in openers.items():
            try:
                open_client(target)
            except InvalidInput as error:
                self.close()
                raise InvalidInput(f"Bad setting. {target}: {error}", code="bad_setting") from None

    def emaint(self, target: str) -> EmaintClient:
        return self._client(target, self._routes.emaint[target].client)

    def toa4(self, target: str) -> Toa4Client:
        return self._client(target, self._routes.toa4[target].client)

    def webhook(self, target: str) -> WebhookClient:
        return self._client(target, lambda: WebhookClient(self._routes.webhooks[target]))

    def forget(self, target: str) -> None:
        """Close the target's client, so that the next one reads its secret afresh."""
        with self._lock:
            client = self._clients.pop(target, None)
        if client:
            client.close()

    def close(self) -> None:
        for target in list(self._clients):
            self.forget(target)

    def _client(self, target: str, make: Callable[[], _Client]) -> _Client:
        with self._lock:
            if target not in self._clients:
                self._clients[target] = make()
            return cast(_Client, self._clients[target])
