"""For the console, until it is a router."""

from dataclasses import dataclass, field

from starlette.responses import Response
from starlette.types import Receive, Send


@dataclass
class Reply:
    status: int = 200
    body: bytes = b""
    headers: dict[str, str] = field(default_factory=dict)
    response: Response | None = None

    async def send_to(self, receive: Receive, send: Send, pool: object) -> None:
        response = self.response or Response(self.body, self.status)
        response.headers.update(self.headers)
        await response({"type": "http"}, receive, send)
