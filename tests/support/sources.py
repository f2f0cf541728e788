"""Drives an installation's sources, as an admin does."""

import csv

from stanford_api.sources import ledger
from stanford_api.sources.registry import find_source
from tests.support.commands import run_command
from tests.support.installation import entries
from tests.support.shared import shared_path
from tests.support.sources_cloud import KEY
from tests.support.sources_mail import PASSWORD, SENDER


def real_reports():
    """Each real report of a supported version: its name, type, machine (or None) and bytes."""
    with shared_path("samples", "expected.tsv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    return [
        (row["file"], row["type"], row["machine"] or None, _sample(row["file"]))
        for row in rows
        if row["type"] in ("hpr", "hqc", "fpr", "mom") and row["version"] >= "3"
    ]


def _sample(name):
    return shared_path("samples", name).read_bytes()


class Collector:
    """Its sources are paused unless asked otherwise, so that only `run` does rounds."""

    def __init__(self, site):
        self.site = site

    def try_add(self, location, *flags, name="s", secret=None):
        settings = self.site.settings | {"key": secret}
        return run_command("source", "add", name, location, *flags, settings=settings)

    def add(self, location, *flags, name="s", secret=None, is_paused=True):
        outcome = self.try_add(location, *flags, name=name, secret=secret)
        assert outcome.code == 0, outcome.err
        if is_paused:
            self.site.run("source", "pause", name)

    def add_cloud(self, cloud, *flags, **options):
        self.add(cloud.url, "--auth", "api-key", *flags, **{"secret": KEY} | options)

    def add_mailbox(self, mailbox, *flags, **options):
        flags = flags or ("--sender", SENDER)
        self.add(mailbox.url, *mailbox.flags, *flags, **{"secret": PASSWORD} | options)

    def add_known_files(self, cloud, count):
        """List files there that the source remembers as fetched. Fetching them takes minutes."""
        ids = [cloud.add("H1", "mom", b"") for _ in range(count)]
        with self.site.open_store() as store, store.database.write() as connection:
            items = (ledger.Item("mom", each, ledger.DONE) for each in ids)
            ledger.add(connection, find_source(connection, "s").id, items)

    def run(self, name="s", code=0):
        outcome = self.site.run("source", "run", name, check=False)
        assert outcome.code == code, outcome.err
        return outcome

    def source(self, name="s"):
        return next(each for each in self._listed("source", "list") if each["name"] == name)

    def files(self):
        return self._listed("files", "list")

    def refused(self):
        return self._listed("files", "refused")

    def machines(self):
        return {each["id"]: each for each in self._listed("machine", "list")}

    def downloads(self):
        """The bytes of every report, sorted, as a running server hands them out."""
        api = self.site.api()
        paths = [
            f"/{kind}/{file_id}"
            for kind in ("HPR", "HQC", "FPR", "MOM")
            for file_id in entries(api.get(f"/{kind}"))
        ]
        return sorted(api.get(path).content for path in paths)

    def _listed(self, *command):
        return self.site.run(*command, "--json").json()
