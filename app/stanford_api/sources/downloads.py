"""Fetches the files that a File API source still owes, and takes them in."""

from collections.abc import Sequence
from datetime import timedelta

from stanford_api.clients.errors import ClientError
from stanford_api.clients.http import UnexpectedReply
from stanford_api.clients.stanford import StanfordClient, listing, replies
from stanford_api.common.times import now
from stanford_api.errors import TooLarge
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports import refusals
from stanford_api.reports.intake import Receipt, take_in
from stanford_api.sources import ledger, machines
from stanford_api.sources.ledger import Item
from stanford_api.sources.rounds import Round
from stanford_api.storage.blobs import disk_errors

# Faults of a whole, readable report. Any other may have happened on the way here.
_LASTING_FAULTS = (
    "other_owner",
    "no_machine",
    "several_machines",
    "unsupported_version",
    "too_large",
)
_ATTEMPTS_BEFORE_REFUSAL = 3
_ASK_AGAIN = timedelta(days=1)
_PAGE_HEAD_BYTES = 1000


class Downloads:
    """One round's downloads. `remote_machines` are the machines that the server lists."""

    def __init__(
        self, round_: Round, client: StanfordClient, remote_machines: Sequence[str]
    ) -> None:
        self._round = round_
        self._client = client
        self._remote_machines = remote_machines
        self._machine_of: dict[str, dict[str, str]] = {}
        self._tried: set[tuple[str, str]] = set()
        self._failures = listing.FailureStreak()

    def fetch_all(self, listed: dict[str, list[str]]) -> bool:
        """Ask once for each file that is owed. Returns whether none is left."""
        is_complete = True
        for item, is_listed in self._owed(listed):
            if self._round.stopping.is_set():
                return False
            self._tried.add((item.scope, item.remote_id))
            try:
                with self._round.attempt(item):
                    self._fetch(item)
                self._failures.reset()
            except ClientError as error:
                self._note_failure(item, error, is_listed=is_listed)
                is_complete = False
                if self._failures.is_hopeless_after(error):
                    break
        return is_complete

    def _owed(self, listed: dict[str, list[str]]) -> list[tuple[Item, bool]]:
        """Return the files in the server's order, with those that have failed most at the end."""
        round_ = self._round
        with round_.store.database.read() as connection:
            states = ledger.WANTED, ledger.UNREADABLE, ledger.GONE
            items = ledger.in_states(connection, round_.source.id, *states)
        place = {(code, each): n for code, ids in listed.items() for n, each in enumerate(ids)}
        items.sort(key=lambda item: (item.attempts, place.get((item.scope, item.remote_id), 0)))
        owed = []
        for item in items:
            key = item.scope, item.remote_id
            is_resting = item.tried_at is not None and now() - item.tried_at < _ASK_AGAIN
            if key not in self._tried and (
                item.state == ledger.WANTED
                or (key in place and (item.state == ledger.GONE or not is_resting))
            ):
                # A type that could not be listed says nothing about its files.
                owed.append((item, key in place or item.scope not in listed))
        return owed

    def _fetch(self, item: Item) -> None:
        round_, store = self._round, self._round.store
        store.scratch.require_space()
        with store.scratch.spool() as file:
            with disk_errors():
                limit = store.settings.max_report_size
                name = self._client.download(item.scope, item.remote_id, file, max_bytes=limit)
            upload = Upload(file, name or item.remote_id)
            origin = round_.origin(None)
            receipt = take_in(store, upload, origin, keep_refused=False)
            if any(each.error.code == "no_machine" for each in receipt.refused):
                stand_in = self._listed_under(item) or round_.options.machine
                if stand_in:
                    origin, first = round_.origin(stand_in), receipt
                    receipt = take_in(store, upload, origin, keep_refused=False)
                    receipt.accepted.extend(each for each in first.accepted if each.is_new)
            with round_.write() as connection:
                ids = [each.id for each in receipt.accepted]
                machines.link_senders(connection, round_.source.id, ids)
                round_.count(connection, Receipt(receipt.accepted))
                if not receipt.refused:
                    ledger.note_attempt(connection, round_.source.id, item, ledger.DONE)
                    return
            state = _state_after_refusal(item, upload, receipt)
            if item.state == state:
                round_.note_attempt(item, state)
            else:
                refusals.keep(store, upload, origin, receipt.refused)
                round_.note_attempt(item, state, Receipt(refused=receipt.refused))

    def _listed_under(self, item: Item) -> str | None:
        """Return the machine under which the server lists a file that names none itself."""
        if item.scope not in self._machine_of:
            found: dict[str, list[str]] = {}
            for machine in self._remote_machines:
                try:
                    ids = self._client.file_ids(item.scope, machine=machine)
                except ClientError as error:
                    if not replies.is_not_offered(error):
                        raise
                    ids = []
                for each in ids:
                    found.setdefault(each, []).append(machine)
            # A server that ignores the filter lists every file under every machine.
            self._machine_of[item.scope] = {
                each: names[0] for each, names in found.items() if len(set(names)) == 1
            }
        return self._machine_of[item.scope].get(item.remote_id)

    def _note_failure(self, item: Item, error: ClientError, *, is_listed: bool) -> None:
        round_, what = self._round, f"{item.scope} {item.remote_id[:100]}"
        if error.code == TooLarge.code:
            round_.refuse_unread(item, item.remote_id, error, size=0)
        elif error.code in listing.MISSING_CODES and not is_listed:
            round_.note_attempt(item, ledger.GONE)
            round_.problems.append(f"{what} left the server before it could be fetched")
        else:
            round_.problems.append(f"{what} will be asked for again. {error}")


def _state_after_refusal(item: Item, upload: Upload, receipt: Receipt) -> str:
    """Return how a refused download is remembered, or raise if it should simply be tried again."""
    faults = [each.error for each in receipt.refused if each.error.code not in _LASTING_FAULTS]
    if not faults:
        return ledger.REFUSED
    upload.file.seek(0)
    if replies.is_web_page(upload.file.read(_PAGE_HEAD_BYTES)):
        raise UnexpectedReply("The server sent a web page in its place")
    if item.attempts + 1 < _ATTEMPTS_BEFORE_REFUSAL:
        raise ClientError(f"What came cannot be read: {faults[0]}")
    return ledger.UNREADABLE
