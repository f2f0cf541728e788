"""A maker's File API, with the habits that public clients of Komatsu's service show."""

from urllib.parse import unquote
from xml.sax.saxutils import escape

from tests.support.fake_service import FakeService, Response

KEY = "maker-key-0123456789"

_TREE = "/Stanford/File/V1.0"
_REPORTS, _INSTRUCTIONS = ("HPR", "HQC", "FPR", "MOM"), ("PIN", "SPI", "OIN")


def _list(entries):
    body = "".join(f"<Entry>{escape(each)}</Entry>" for each in entries)
    return Response(f"<Response>{body}</Response>".encode())


class MakerCloud(FakeService):
    """Takes only X-Api-Key, has no list of types, and answers 401 for a type that is off.

    Faults take `only="list"`, `"download"`, `"status"`, `"machines"` or `"send"`.
    """

    def __init__(self, **options):
        super().__init__(**options)
        self.url += "/Stanford"
        self.key = KEY
        self.files = {}
        """By id: the machine and the bytes."""
        self.machines = []
        self.synchronized = {}
        self.received = []
        self.switched_off = set()

    def add(self, machine, file_type, body, stamp=None):
        file_id = f"{machine}_20240424_{stamp or len(self.files):06}.{file_type}"
        with self.lock:
            self.files[file_id] = machine, body
        return file_id

    def downloaded(self):
        return [unquote(each.path.rpartition("/")[2]) for each in self.calls("download")]

    def command_of(self, request):
        first, *rest = request.path.removeprefix(f"{_TREE}/").split("/")
        if request.verb == "POST":
            return "send"
        if first in _REPORTS:
            return "download" if rest else "list"
        return "machines" if first in _INSTRUCTIONS else first

    def handle(self, request):
        first, *rest = map(unquote, request.path.removeprefix(f"{_TREE}/").split("/"))
        if request.headers["X-Api-Key"] != self.key or first in self.switched_off:
            return Response(b"", 401)
        match request.command, rest:
            case "list", []:
                only = request.query.get("BaseMachineManufacturerID")
                return _list(
                    file_id
                    for file_id, (machine, _) in self.files.items()
                    if file_id.upper().endswith(first) and only in (None, machine)
                )
            case "download", [file_id] if file_id in self.files:
                return Response(self.files[file_id][1])
            case "machines", []:
                return _list(self.machines)
            case "status", ["syncronization", machine] if machine in self.synchronized:
                return _list([self.synchronized[machine]])
            case "status", ["synchronization", _]:
                return Response(b"", 403)
            case "send", [machine] if machine in self.machines:
                self.received.append((machine, request.body))
                return Response(b"")
        return Response(b"<html>Not found</html>", 404)
