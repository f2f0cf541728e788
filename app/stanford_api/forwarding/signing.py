"""Posts events, signed in the Standard Webhooks format."""

import base64
import hmac
import time

from stanford_api.clients import http
from stanford_api.clients.accounts import read_secret
from stanford_api.errors import InvalidInput
from stanford_api.forwarding.config import Webhook

_SERVICE = "the webhook's receiver"
_BASE64_PREFIX = "whsec_"
_LEAST_KEY_BYTES = 24


class WebhookClient(http.ServiceClient):
    def __init__(self, webhook: Webhook) -> None:
        self._key = _key_of(webhook)
        self._url = http.parse_url(webhook.url)
        self._http = http.open_client(self._url, timeout=webhook.timeout, ca_file=webhook.ca_file)

    def post(self, event_id: str, body: bytes) -> None:
        timestamp = str(int(time.time()))
        signature = hmac.digest(self._key, f"{event_id}.{timestamp}.".encode() + body, "sha256")
        headers = {
            "Content-Type": "application/json",
            "webhook-id": event_id,
            "webhook-timestamp": timestamp,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        # The reply's body is never read: errors are shown to the machine's owner, who is not
        # the receiver.
        with (
            http.network_errors(_SERVICE),
            self._http.stream("POST", self._url, headers=headers, content=body) as response,
        ):
            http.raise_for_status(response, _SERVICE.capitalize())


def _key_of(webhook: Webhook) -> bytes:
    secret = read_secret("secret", webhook.secret, webhook.secret_file, webhook.secret_env)
    key = secret.encode()
    if secret.startswith(_BASE64_PREFIX):
        text = secret.removeprefix(_BASE64_PREFIX).rstrip("=")
        try:
            key = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
        except ValueError:
            raise InvalidInput(f"What follows {_BASE64_PREFIX} must be base64.") from None
    if len(key) < _LEAST_KEY_BYTES:
        raise InvalidInput(f"The secret must hold at least {_LEAST_KEY_BYTES} bytes.")
    return key
