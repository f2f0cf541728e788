"""Stands in front of our real server, and makes it behave as another vendor's would."""

from contextlib import closing

import httpx

from stanford_api.clients.http import tls_context
from tests.support.fake_service import FakeService, Response

_ONE_HOP = {"host", "connection", "content-length", "accept-encoding"}


class VendorProxy(FakeService):
    """`before(request)` may change the request, or return a Response in place of the server's.

    `after(request, response)` may change the reply. Faults take `only="download"` and the like.
    """

    def __init__(self, upstream):
        super().__init__()
        self.before = lambda request: None
        self.after = lambda request, response: None
        self._upstream = httpx.Client(base_url=upstream, trust_env=False, verify=tls_context())

    def __exit__(self, *details):
        with closing(self._upstream):
            super().__exit__(*details)

    def command_of(self, request):
        *_, parent, last = ["", *request.path.upper().split("/")]
        if request.verb == "POST":
            return "send"
        return "download" if parent in ("HPR", "FPR", "MOM") else last

    def handle(self, request):
        if instead := self.before(request):
            return instead
        headers = {k: v for k, v in request.headers.items() if k.lower() not in _ONE_HOP}
        reply = self._upstream.request(
            request.verb, request.target, headers=headers, content=request.body or None
        )
        kept = ("Content-Type", "Content-Disposition")
        response = Response(
            reply.content,
            reply.status_code,
            {name: reply.headers[name] for name in kept if name in reply.headers},
        )
        self.after(request, response)
        return response
