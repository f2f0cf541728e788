import gzip

import pytest

from stanford_api.clients.emaint import MAX_DOCUMENT_BYTES
from stanford_api.forwarding import documents
from stanford_api.messages.generator import generate
from stanford_api.messages.types import REPORT_TYPES
from tests.support.forwarding import mom


@pytest.fixture(scope="module")
def rig(module_rig):
    machines = {name: {} for name in ("chosen", "large", "huge", "lost", "busy")}
    machines["every"] = {"documents": REPORT_TYPES, "equipnum": "every"}
    hooks = {"a": module_rig.receiver.webhook("owner")}
    defaults = {"documents": ["MOM", ".fqc"], "document_folder": "FOREST"}
    module_rig.configure(machines, defaults=defaults, webhooks=hooks).server.start()
    return module_rig


def documents_of(rig, machine):
    return [d for d in rig.emaint.documents.values() if d["filename"].startswith(machine)]


def test_only_the_chosen_types_are_sent_and_never_under_their_own_name(rig):
    report = mom("chosen")
    file_id = rig.server.upload("chosen", report, "Greta Svensson.mom")
    rig.feed(generate("fpr", machine="chosen"))

    [document] = documents_of(rig, "chosen")
    assert document["filename"] == f"chosen_2025-03-14_{file_id}"
    assert (document["data"], document["folder"]) == (report, "FOREST")
    assert "forward.document" in rig.server.run("audit", "--json").out


def test_every_type_of_report_can_be_a_document_and_is_announced(rig):
    # The receipt comes first, and must not stand in for the machine's make and model.
    ids = [
        rig.server.upload("every", generate(kind, machine="every", version="4.1"))
        for kind in sorted(REPORT_TYPES, key=lambda kind: kind != "ena")
    ]
    rig.settle()

    assert {"bqc", "spr", "ypr", "ena"} < {file_id[-3:] for file_id in ids}
    assert [each["filename"].rpartition("_")[2] for each in documents_of(rig, "every")] == ids
    assert [each for each in rig.receiver.announced("owner") if each in ids] == ids
    assert rig.forwards("every", kind="equipment")[0]["file_id"] == ids[1]


def test_a_file_over_the_limit_goes_gzipped(rig):
    report = mom("large") + b"\n" * MAX_DOCUMENT_BYTES
    rig.feed(report)

    [document] = documents_of(rig, "large")
    assert document["filename"].endswith(".mom.gz")
    assert gzip.decompress(document["data"]) == report


def test_a_file_over_the_limit_even_so_is_parked(rig, monkeypatch):
    monkeypatch.setattr(documents, "MAX_DOCUMENT_BYTES", 100)
    rig.feed(mom("huge"))

    assert "Even gzipped" in rig.forwards("huge", state="parked")[0]["last_error"]
    assert documents_of(rig, "huge") == []


def test_after_a_lost_reply_the_owner_decides(rig):
    rig.emaint.drop_reply(only="UploadDocument")
    rig.feed(mom("lost"))
    assert len(documents_of(rig, "lost")) == 1

    rig.retry(*rig.forwards("lost", state="held"))
    assert len(documents_of(rig, "lost")) == 2


def test_an_upload_that_was_plainly_turned_away_is_tried_again(rig):
    rig.emaint.fail(status=429, only="UploadDocument")
    rig.feed(mom("busy"))

    assert len(documents_of(rig, "busy")) == 1
