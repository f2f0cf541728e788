"""Logins, and the way from a web method's name to its reply."""

import json
import re
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from fnmatch import fnmatchcase
from urllib.parse import quote

import httpx

from stanford_api.clients import http
from stanford_api.clients.emaint.errors import refusal
from stanford_api.clients.emaint.models import time_text
from stanford_api.clients.emaint.replies import Reply, parse_reply
from stanford_api.clients.errors import GiveUp
from stanford_api.errors import InvalidInput

MAX_BODY_BYTES = 16_000_000
_AMR_AGENT = "SCHAD_AMR"
_AMR_METHODS = ("Assets", "MonitoringPoints", "Reading")
# The vendor describes these with GET and shows them with POST.
_EITHER_VERB = ("GetLoginToken", "DownloadDocument")
# The vendor prints this call with a form's content type, and with JSON as its body all the same.
_FORM_METHOD = "FlukeNotification"
_JSON_STRING = re.compile(rb'"(?:[^"\\]|\\.)*"')
_SPECIAL_IN_A_FORM = re.compile(rb"[%&+=]")
_VENDOR_HOSTS = "*.emaint.com"
_MAX_REDIRECTS = 3
_AUTHENTICATION_FAILURE = Reply(False, "Authentication failure", {})


@dataclass(frozen=True)
class Login:
    server: httpx.URL
    token: str = field(repr=False)


class Session:
    def __init__(
        self,
        client: httpx.Client,
        url: httpx.URL,
        credentials: tuple[str, str],
        *,
        user_agent: str,
        data_format: str,
        allowed_hosts: Iterable[str],
    ):
        self._client = client
        self._url = url
        self._credentials = credentials
        self._user_agent = user_agent
        self._data_format = data_format.upper()
        self._allowed_hosts = [host.lower() for host in allowed_hosts]
        if fnmatchcase(url.host, _VENDOR_HOSTS):
            self._allowed_hosts.append(_VENDOR_HOSTS)
        self._logins: dict[str, Login] = {}
        self._login_lock = threading.Lock()

    def call(self, verb: str, method: str, body: object = None, /, **query: str) -> Reply:
        """Call a web method, and raise Refused if its reply is not valid."""
        reply = self.ask(verb, method, body, **query)
        if not reply.valid:
            raise refusal(method, reply.message)
        return reply

    def ask(self, verb: str, method: str, body: object = None, /, **query: str) -> Reply:
        """Call a web method, logging in again once if need be, and return any reply."""
        content = _encoded(body)
        agent = _AMR_AGENT if method in _AMR_METHODS else self._user_agent
        for _ in range(2):
            login = self.login(agent)
            headers = {"XT-UserAgent": agent, "Authenticate": login.token}
            try:
                reply = self._exchange(verb, login.server, method, query, headers, content)
            except http.Unreachable:
                # The account may have moved, and only a new login says where to.
                self._logins.pop(agent, None)
                raise
            if reply.valid or "authentication failure" not in reply.message.lower():
                return reply
            self._logins.pop(agent, None)
        raise http.AccessDenied(f"eMaint accepts the login, but not for {method}.")

    def login(self, agent: str) -> Login:
        """Return the user agent's login. A token is bound to its agent, so each has its own."""
        with self._login_lock:
            login = self._logins.get(agent) or self._log_in(agent)
            self._logins[agent] = login
            return login

    def _log_in(self, agent: str) -> Login:
        username, password = self._credentials
        headers = {"XT-UserAgent": agent, "Username": username, "Password": password}
        reply = self._exchange("POST", self._url, "GetLoginToken", {}, headers, b"")
        if not reply.valid:
            raise http.AccessDenied(f"eMaint refused the login of {username}: {reply.message}")
        server = self._trusted(self._url, reply.text("serverurl"))
        return Login(server, reply.required("token"))

    def _trusted(self, base: httpx.URL, target: str) -> httpx.URL:
        try:
            url = http.force_https(http.parse_url(str(base.join(target))))
        except (InvalidInput, httpx.InvalidURL, ValueError):
            raise http.UnexpectedReply("eMaint pointed to an address that is no URL.") from None
        if url.host != self._url.host and not any(
            fnmatchcase(url.host, pattern) for pattern in self._allowed_hosts
        ):
            raise http.UntrustedServer(
                f"eMaint pointed to {url.host}. If that is your server, add it to allowed_hosts."
            )
        return url.copy_with(scheme="https") if base.scheme == "https" else url

    def _exchange(
        self,
        verb: str,
        server: httpx.URL,
        method: str,
        query: Mapping[str, str],
        headers: dict[str, str],
        content: bytes,
    ) -> Reply:
        url = _method_url(server, method, query)
        if method == _FORM_METHOD:
            headers = {**headers, "Content-Type": "application/x-www-form-urlencoded"}
            content = _safe_in_a_form(content)
        elif content:
            headers = {**headers, "Content-Type": "application/json"}
        response, body = self._send(verb, url, headers, content)
        if response.status_code == 405 and method in _EITHER_VERB:
            response, body = self._send("GET" if verb == "POST" else "POST", url, headers, content)
        if response.status_code == 401:
            return _AUTHENTICATION_FAILURE
        if not response.is_success:
            http.raise_for_status(response, "eMaint", _explanation(body))
        return parse_reply(body, response.charset_encoding)

    def _send(
        self, verb: str, url: httpx.URL, headers: dict[str, str], content: bytes
    ) -> tuple[httpx.Response, bytes]:
        headers = {**headers, "DataFormat": self._data_format}
        raw_headers = [(name.encode(), _header_bytes(value)) for name, value in headers.items()]
        for _ in range(_MAX_REDIRECTS + 1):
            request = self._client.build_request(verb, url, headers=raw_headers, content=content)
            response, body = http.fetch(self._client, request, "eMaint")
            if not response.has_redirect_location:
                return response, body
            url = self._trusted(url, response.headers["Location"])
            if content and response.status_code in (302, 303):
                break  # These may follow a change that was made, which must not be made twice.
        raise http.UnexpectedReply("eMaint answered with a redirect instead of a reply.")


def _method_url(server: httpx.URL, method: str, query: Mapping[str, str]) -> httpx.URL:
    # "x3~api~" is no name=value pair, so no query builder may touch it.
    arguments = "".join(f"&{name}={quote(value, safe='')}" for name, value in query.items())
    folder = server.path.removesuffix("wc.dll").rstrip("/")
    return server.copy_with(
        path=f"{folder}/wc.dll", query=f"x3~api~&q={method}{arguments}".encode(), fragment=None
    )


def _header_bytes(value: str) -> bytes:
    try:
        return value.encode("latin-1")
    except UnicodeEncodeError:
        return value.encode()


def _encoded(body: object) -> bytes:
    if body is None:
        return b""
    try:
        # ASCII with escapes reads the same in whatever charset the server assumes.
        content = json.dumps(body, allow_nan=False, default=_json_value).encode("ascii")
    except ValueError:
        raise InvalidInput("A number for eMaint must be finite.") from None
    if len(content) > MAX_BODY_BYTES:
        raise GiveUp("eMaint takes at most 16 MB in one call.", code="too_large")
    return content


def _safe_in_a_form(content: bytes) -> bytes:
    """Escape what a form's decoder would change, so that the JSON reads the same after one."""

    def escaped(string: re.Match[bytes]) -> bytes:
        return _SPECIAL_IN_A_FORM.sub(lambda sign: b"\\u%04x" % ord(sign[0]), string[0])

    return _JSON_STRING.sub(escaped, content)


def _json_value(value: object) -> str:
    if isinstance(value, date):
        return time_text(value)
    raise InvalidInput(f"eMaint takes no value of type {type(value).__name__}.")


def _explanation(body: bytes) -> str:
    try:
        return parse_reply(body).message
    except http.UnexpectedReply:
        return ""
