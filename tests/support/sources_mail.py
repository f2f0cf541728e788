"""A real Dovecot on loopback, and mails as programs write them."""

import grp
import itertools
import os
import pwd
import shutil
import ssl
import subprocess
import tempfile
from contextlib import contextmanager
from email.message import EmailMessage
from email.policy import SMTP
from pathlib import Path

import pytest
from imapclient import IMAPClient

from stanford_api.server.tls import certificate_for
from stanford_api.settings import Settings
from tests.support.processes import free_port, is_listening, wait_until

SENDER = "reports@maker.example"
PASSWORD = 'hemligt lösen "1"'
LOGO = b"\x89PNG\r\n\x1a\n" + bytes(range(256))
SMALL_QUOTA_BYTES = 200 * 1024

_CONFIG = """
base_dir = {folder}/run
state_dir = {folder}/state
log_path = {folder}/log
protocols = imap
listen = 127.0.0.1
ssl = required
ssl_cert = <{folder}/tls/cert.pem
ssl_key = <{folder}/tls/key.pem
auth_username_chars =
auth_failure_delay = 0
default_login_user = {login_user}
default_internal_user = {user}
default_internal_group = {group}
first_valid_uid = 1
mail_location = maildir:~/Maildir
mail_fsync = never
mail_plugins = quota
protocol imap {{
  mail_plugins = quota imap_quota
}}
plugin {{
  quota = maildir:User
}}
passdb {{
  driver = passwd-file
  args = {folder}/users/%n
}}
userdb {{
  driver = passwd-file
  args = {folder}/users/%n
  default_fields = uid={user} gid={group} home={folder}/mail/%n
}}
service anvil {{
  chroot =
  unix_listener anvil-auth-penalty {{
    mode = 0
  }}
}}
service imap-login {{
  chroot =
  service_count = 0
  inet_listener imap {{
    port = 0
  }}
  inet_listener imaps {{
    port = {port}
  }}
}}
"""


class Dovecot:
    def __init__(self):
        program = shutil.which("dovecot") or shutil.which("dovecot", path="/usr/sbin")
        if program is None:
            pytest.skip("Needs Dovecot. On Debian: apt-get install dovecot-imapd")
        # Dovecot refuses to read mail as root, so another user must get into this folder.
        self.folder = Path(tempfile.mkdtemp(prefix="dovecot-", dir="/tmp"))
        self.folder.chmod(0o755)
        is_root = os.getuid() == 0
        account = pwd.getpwnam("dovecot") if is_root else pwd.getpwuid(os.getuid())
        self._ids = account.pw_uid, account.pw_gid
        for name in ("users", "mail"):
            (self.folder / name).mkdir()
            os.chown(self.folder / name, *self._ids)
        certificate_for(Settings(data_dir=self.folder, tls_self_signed=True))
        self.ca_file = self.folder / "tls" / "cert.pem"
        self.port, self._numbers = free_port(), itertools.count(1)
        config = _CONFIG.format(
            folder=self.folder,
            port=self.port,
            user=account.pw_name,
            group=grp.getgrgid(account.pw_gid).gr_name,
            login_user="dovenull" if is_root else account.pw_name,
        )
        (self.folder / "dovecot.conf").write_text(config)
        self._process = subprocess.Popen([program, "-F", "-c", self.folder / "dovecot.conf"])
        wait_until(lambda: self._process.poll() or is_listening(self.port), "Dovecot")
        assert self._process.poll() is None

    def new_mailbox(self, quota=0):
        name = f"user{next(self._numbers)}"
        extra = f"userdb_quota_rule=*:bytes={quota}" if quota else ""
        line = f"{name}@fleet.example:{{PLAIN}}{PASSWORD}::::::{extra}\n"
        (self.folder / "users" / name).write_text(line, "utf-8")
        return Mailbox(self, f"{name}@fleet.example")

    def close(self):
        self._process.terminate()
        self._process.wait(60)
        shutil.rmtree(self.folder, ignore_errors=True)


class Mailbox:
    def __init__(self, server, user):
        self._server, self.user = server, user
        self.url = f"imaps://{user}@127.0.0.1:{server.port}/INBOX"
        self.flags = ("--ca-file", server.ca_file)

    @contextmanager
    def imap(self):
        tls = ssl.create_default_context(cafile=self._server.ca_file)
        with IMAPClient("127.0.0.1", self._server.port, ssl_context=tls, timeout=60) as client:
            client.plain_login(self.user, PASSWORD)
            yield client

    def deliver(self, *mails, folder="INBOX", flags=()):
        with self.imap() as client:
            for each in mails:
                client.append(folder, each if isinstance(each, bytes) else each.as_bytes(), flags)

    def drop_in(self, mails):
        """Write straight into the Maildir, which is quicker for many or huge mails."""
        with self.imap() as client:
            client.select_folder("INBOX")
        new = self._server.folder / "mail" / self.user.partition("@")[0] / "Maildir" / "new"
        for number, each in enumerate(mails):
            (new / f"{number:09}.dropped").write_bytes(each)

    def are_read(self):
        """For each mail, oldest first, whether it is marked as read."""
        with self.imap() as client:
            client.select_folder("INBOX", readonly=True)
            flags = client.get_flags(client.search("ALL"))
        return [b"\\Seen" in flags[uid] for uid in sorted(flags)]


def mail(attachments=(), *, sender=SENDER, to="fleet@fleet.example", subject="Rapport"):
    """`attachments` maps names to bytes, or to a mail that is forwarded."""
    message = EmailMessage(SMTP)
    message["From"], message["To"], message["Subject"] = sender, to, subject
    message.set_content("Se bifogad fil.")
    message.add_attachment(LOGO, "image", "png", filename="logo.png", disposition="inline")
    for name, content in dict(attachments).items():
        if isinstance(content, bytes):
            message.add_attachment(content, "application", "octet-stream", filename=name)
        else:
            message.add_attachment(content)
    return message
