import errno
import gzip
import os
import threading
from datetime import timedelta
from pathlib import Path

import pytest

from stanford_api.cab import watcher
from stanford_api.common.times import now
from stanford_api.messages.generator import generate
from stanford_api.reports.origin import Origin
from tests.support.cabs import expire_everything, synchronized_at, wait_for_report
from tests.support.processes import wait_until
from tests.support.xml_files import zipped


def refused(cab):
    return cab.site.run("files", "rejected", "--json").json()


def pass_over(cab, seed):
    """Wait until the cab has been through its folders, and return the marker that shows it."""
    marker = cab.drop(f"marker{seed}.fpr", cab.make("fpr", seed=seed))
    wait_for_report(cab.site, marker)
    cab.wait_for_status(files_to_take_in=0)


@pytest.fixture
def opened(monkeypatch):
    """The names of the files opened through pathlib. Those in `locked` fail as on Windows."""

    class Opened(list):
        locked = ()

    names, real_open = Opened(), Path.open

    def spy(path, mode="r", *arguments, **options):
        if mode == "rb":
            names.append(path.name)
            if path.name in names.locked:
                raise PermissionError(errno.EACCES, "The file is being used by another process")
        return real_open(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", spy)
    return names


def test_reports_are_taken_from_every_folder_in_any_wrapping_and_left_untouched(cab, tmp_path):
    reports = [cab.make(seed=seed) for seed in range(5)]
    cab.drop("2025/Åsen 1/a.MOM", reports[0])
    cab.drop("b.mom.gz", gzip.compress(reports[1]))
    cab.drop("c.zip", zipped({"c.mom": reports[2], "notes.txt": b"hello"}))
    cab.drop(os.fsdecode(b"no extension \xe5"), reports[3])
    (second := tmp_path / "usb").mkdir()
    (second / "e.xml").write_bytes(reports[4])
    (cab.export / "loop").symlink_to(cab.export)
    os.mkfifo(cab.export / "pipe.mom")
    before = {path: path.lstat().st_ctime_ns for path in cab.export.iterdir()}

    cab.start(watch=[cab.export, second])

    assert [wait_for_report(cab.site, cab.id_of(each)) for each in reports] == reports
    assert {path: path.lstat().st_ctime_ns for path in cab.export.iterdir()} == before
    assert refused(cab) == []
    wait_until(lambda: synchronized_at(cab.site, cab.machine_id))


def test_a_file_that_has_not_settled_is_left_alone(cab):
    cab.drop("a.mom", cab.make())

    cab.start(settle_seconds=600).wait_for_status(files_to_take_in=1)

    assert cab.reports() == synchronized_at(cab.site, cab.machine_id) == []


@pytest.mark.parametrize("filler", [b"", b"\0" * 4096], ids=["short", "preallocated"])
def test_a_half_written_file_waits_unlisted_and_is_taken_when_complete(cab, filler):
    report = cab.make()
    cab.drop("a.mom", report[:-500] + filler)
    later = cab.drop("b.mom", cab.make(seed=1))
    wait_for_report(cab.start(settle_seconds=0.3).site, later)

    cab.wait_for_status(files_to_take_in=1, refused_here=0)

    assert wait_for_report(cab.site, cab.drop("a.mom", report)) == report


def test_a_file_that_stays_half_written_is_listed_until_it_completes(cab):
    report = cab.make()
    cab.drop("a.mom", report[:-500])
    cab.start(settle_seconds=0.005).wait_for_problem("The cab refused 1 file")
    assert [each["code"] for each in refused(cab)] == ["truncated"]

    wait_for_report(cab.site, cab.drop("a.mom", report))

    cab.wait_for_status(problems=[], files_to_take_in=0)


def test_a_half_written_file_is_named_and_a_restart_does_not_begin_its_wait_anew(cab, monkeypatch):
    cab.drop("Åsen.mom", cab.make()[:-500])
    cab.start(settle_seconds=0.6)
    wait_until(lambda: "Åsen.mom: It is only half written" in cab.site.run("status").out)
    cab.site.stop()

    # The wait is now an hour, and the cab has been off for that long.
    monkeypatch.setattr(watcher, "now", lambda: now() + timedelta(hours=1))
    cab.start(settle_seconds=30)

    cab.wait_for_status(refused_here=1, waiting_files=[])


def test_one_round_takes_what_has_settled_and_each_scope_remembers_for_itself(cab):
    report_id = cab.drop("a.mom", cab.make())
    cab.drop("half.mom", cab.make(seed=1)[:-500])
    cab.site.settings["settle_seconds"] = 0.6

    def one_round(store, scope):
        receipts, origin = [], Origin("source")
        state = watcher.Watcher(
            store, [cab.export], lambda _: origin, scope=scope, on_receipt=receipts.append
        ).run_once(threading.Event())
        assert [each.name for each in state.waiting] == ["half.mom"]
        return [report.id for each in receipts for report in each.accepted]

    with cab.site.open_store() as store:
        rounds = [one_round(store, scope) for scope in ("one", "one", "two")]

    assert rounds == [[report_id], [], [report_id]]


def test_a_name_rewritten_with_the_same_size_and_date_is_taken_again(cab):
    first, path = cab.make(), cab.export / "a.mom"
    wait_for_report(cab.start().site, cab.drop("a.mom", first))
    status = path.stat()

    second_id = cab.drop("a.mom", first.replace(b"seed 0", b"seed 1"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    wait_for_report(cab.site, second_id)
    assert len(cab.reports()) == 2


def test_unchanged_files_are_not_reread_after_a_restart_or_a_missing_drive(cab, opened):
    cab.drop("log.txt", b"engine on")
    cab.drop("bad.mom", b"<a/>")
    wait_for_report(cab.start().site, cab.drop("a.mom", cab.make()))
    cab.wait_for_status(files_to_take_in=0, files_ignored=1, refused_here=1)
    opened.clear()

    away = cab.export.rename(cab.export.with_name("away"))
    cab.start(settle_seconds=0.001).wait_for_problem("Is its drive connected?")
    away.rename(cab.export)
    pass_over(cab, 1)

    assert not {"a.mom", "bad.mom", "log.txt"} & set(opened)
    assert "marker1.fpr" in opened


def test_an_expired_report_is_not_taken_again_even_when_moved(cab):
    wait_for_report(cab.start().site, cab.drop("a.mom", cab.make()))
    cab.wait_for_status(files_to_take_in=0)
    expire_everything(cab.site)

    (cab.export / "archive").mkdir()
    (cab.export / "a.mom").rename(cab.export / "archive" / "old.mom")
    pass_over(cab.start(), 1)

    assert cab.reports() == []


def test_a_locked_file_blocks_no_other_and_is_taken_when_released(cab, opened):
    opened.locked = ["a.mom"]
    locked, free = cab.drop("a.mom", cab.make()), cab.drop("b.mom", cab.make(seed=1))

    wait_for_report(cab.start().site, free)
    assert "a.mom" in cab.wait_for_problem("Another program may have it open")

    opened.locked = []
    wait_for_report(cab.site, locked)
    cab.wait_for_status(problems=[])


def test_litter_is_ignored_but_a_bad_report_is_listed(cab):
    litter = {"a.pin": generate("pin"), "b.jpg": b"\xff\xd8", "c.xml": b"<log/>", "d.log": b""}
    bad = {"e.hpr": generate("pin"), "f.xml": generate("mom", machine="other"), "g.mom": b"junk"}
    for name, content in (litter | bad | {"h.mom.tmp": cab.make()}).items():
        cab.drop(name, content)

    cab.start().wait_for_status(files_ignored=len(litter), refused_here=len(bad))

    assert sorted(each["name"] for each in refused(cab)) == list(bad)
    assert cab.reports() == []


def test_the_data_and_import_folders_may_lie_inside_a_watched_one(cab):
    cab.site.settings |= {"data_dir": cab.export / "data", "inbox_dir": cab.export / "in"}
    cab.inbox = cab.export / "in"
    cab.start().site.api().post(f"/PIN/{cab.machine_id}", content=generate("pin"))
    wait_until(cab.delivered)

    pass_over(cab, 1)
    pass_over(cab, 2)

    cab.wait_for_status(problems=[], files_ignored=0, refused_here=0)


def test_the_free_space_floor_stops_intake_and_loses_nothing(cab):
    report_id = cab.drop("a.mom", cab.make())
    cab.start(min_free_space="900TiB").wait_for_problem("Reports are not being taken in")
    assert "The disk is nearly full" in cab.site.run("status").out
    assert cab.reports() == []

    wait_for_report(cab.start(min_free_space="1MiB").site, report_id)
