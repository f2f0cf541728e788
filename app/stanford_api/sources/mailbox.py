"""Collects the attachments of the mails in one IMAP folder.

What has been taken is remembered here and not by the mails' flags, so people may read the same
mailbox, and a restored backup gets the later mails again.
"""

import hashlib
from typing import BinaryIO

from stanford_api.clients.http import tls_context
from stanford_api.common.text import counted
from stanford_api.errors import TooLarge
from stanford_api.messages.archives.decompress import limited
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports import refusals
from stanford_api.reports.intake import Receipt, take_in
from stanford_api.sources import ledger
from stanford_api.sources.imap import MailFolder, MailUnreadable, open_folder
from stanford_api.sources.ledger import Item
from stanford_api.sources.locations import mail_account
from stanford_api.sources.rounds import TIMEOUT_SECONDS, Round
from stanford_api.sources.senders import MailHeader

_FULL_PERCENT = 95


def collect(round_: Round) -> None:
    with round_.ca_file() as ca_file:
        tls = tls_context(ca_file)
    account = mail_account(round_.source.location)
    with open_folder(account, round_.secrets.secret, tls, TIMEOUT_SECONDS) as folder:
        uids = folder.uids()
        round_.want({folder.validity: uids})
        strangers = _take_all(round_, folder, set(uids))
        percent = folder.percent_full()
    if percent >= _FULL_PERCENT:
        round_.problems.append(
            f"The mailbox is {percent}% full, so new mail may be turned away. "
            "Delete the mails that are marked as read"
        )
    with round_.store.database.read() as connection:
        passed_over = ledger.count(connection, round_.source.id, ledger.NOT_ALLOWED)
    if passed_over:
        latest = f", the latest from {strangers[-1][:100]}" if strangers else ""
        round_.notes.append(f"Left unread as not allowed: {counted(passed_over, 'mail')}{latest}")


def _take_all(round_: Round, folder: MailFolder, present: set[str]) -> list[str]:
    """Take each wanted mail, oldest first. Returns the senders of those that are not allowed."""
    with round_.store.database.read() as connection:
        wanted = ledger.in_states(connection, round_.source.id, ledger.WANTED)
    strangers = []
    for item in sorted(wanted, key=lambda item: (item.attempts, int(item.remote_id))):
        if round_.stopping.is_set():
            break
        if item.scope != folder.validity or item.remote_id not in present:
            round_.note_attempt(item, ledger.GONE)
            continue
        try:
            with round_.attempt(item):
                summary = folder.summary(item.remote_id)
                header = MailHeader(summary.header)
                if header.is_allowed(round_.options.senders or (), round_.secrets.address):
                    _take(round_, folder, item, summary.size)
                else:
                    round_.note_attempt(item, ledger.NOT_ALLOWED)
                    strangers.append(header.sender or "an unclear sender")
        except MailUnreadable as error:
            round_.problems.append(str(error))
    return strangers


def _take(round_: Round, folder: MailFolder, item: Item, size: int) -> None:
    name = f"mail-{item.remote_id}.eml"
    limit = round_.store.settings.max_report_size
    too_large = TooLarge(f"The mail is larger than the limit of {limit} bytes. It is left unread")
    if size > limit:
        round_.refuse_unread(item, name, too_large, size=size)
        return
    try:
        pieces = limited(folder.pieces(item.remote_id, size), limit)
        with round_.store.scratch.spooled(pieces) as file:
            state = _take_in(round_, file, name)
    except TooLarge:
        round_.refuse_unread(item, name, too_large, size=size)
        return
    try:
        folder.mark_read(item.remote_id)
    except MailUnreadable as error:
        round_.notes.append(str(error))
    round_.note_attempt(item, state)


def _take_in(round_: Round, mail: BinaryIO, name: str) -> str:
    """Take a mail in, unless it has been here under another UID. Returns its state."""
    store, source_id = round_.store, round_.source.id
    upload, origin = Upload(mail, name), round_.origin(round_.options.machine)
    digest = hashlib.sha256()
    for chunk in upload.raw_chunks():
        digest.update(chunk)
    by_content = Item(ledger.BY_CONTENT, digest.hexdigest())
    with store.database.read() as connection:
        state = ledger.state_of(connection, source_id, by_content)
    if state is not None:
        return state
    receipt = take_in(store, upload, origin, keep_refused=False)
    refused = [each for each in receipt.refused if each.error.code != "no_attachment"]
    if refused:
        refusals.keep(store, upload, origin, refused)
    state = ledger.REFUSED if refused else ledger.DONE
    round_.note_attempt(by_content, state, Receipt(receipt.accepted, refused))
    return state
