"""The patch format and its routes. Patches here are written from the manual, byte by byte."""

import gzip
import hashlib
import io
import itertools
import random
import struct
from datetime import timedelta

import brotli
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stanford_api.access.actors import OPERATOR
from stanford_api.access.machines import remove_machine
from stanford_api.cab import patch_parts
from stanford_api.common.times import now
from stanford_api.messages.archives.chunks import cut_into_chunks
from stanford_api.messages.archives.decompress import slices
from stanford_api.messages.archives.patches import Base, PatchReader, Target, make_patch
from stanford_api.messages.generator import Site, generate
from tests.support.cabs import expire_everything, growing_series, synchronized_at
from tests.support.installation import entries
from tests.support.shared import shared_path

_machines = (f"P{number}" for number in itertools.count())
REPORT = generate("hpr", machine=None, sites=[Site(numbers=range(1, 40))])


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def written(target, steps, base_id="", size=None):
    head = struct.pack(">Q", len(target) if size is None else size) + bytes.fromhex(sha256(target))
    return (
        b"SFP1"
        + head
        + bytes([len(base_id)])
        + base_id.encode()
        + brotli.compress(steps, quality=1)
    )


def copy(offset, length):
    return b"C" + struct.pack(">QI", offset, length)


def insert(data):
    return b"I" + struct.pack(">I", len(data)) + data


def made(new, old):
    return b"".join(make_patch(Target(len(new), sha256(new)), [new], Base("b", len(old), [old])))


def applied(patch, old):
    return b"".join(PatchReader(io.BytesIO(patch)).rebuild(lambda at, size: old[at : at + size]))


def finish(machine, patch, offset=0):
    return machine.post(f"/patches/{sha256(patch)}/{offset}", content=patch[offset:])


def held(machine, patch):
    return int(*entries(machine.get(f"/patches/{sha256(patch)}")))


def put(machine, patch, start, stop):
    reply = machine.put(f"/patches/{sha256(patch)}/{start}", content=patch[start:stop])
    return int(*entries(reply))


def outcome(reply):
    return reply.status_code, reply.headers.get("stanford-error-code")


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    return install_for_module(**stack(migrated=True)).start()


@pytest.fixture
def machine(site):
    return site.machine(next(_machines))


@given(
    st.lists(
        st.tuples(st.integers(0, len(REPORT)), st.integers(0, 90_000), st.binary()), max_size=4
    )
)
def test_any_edit_survives_a_patch(edits):
    old = new = REPORT[:200_000]
    for at, removed, added in edits:
        new = new[: at % 200_000] + added + new[at % 200_000 + removed :]

    assert applied(made(new, old), old) == new


def test_cuts_do_not_depend_on_how_the_file_is_read():
    whole = list(cut_into_chunks([REPORT]))

    assert b"".join(whole) == REPORT
    assert list(cut_into_chunks(slices([REPORT], 9973))) == whole


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("one_line", [False, True])
def test_a_longer_header_does_not_make_the_rest_new(encoding, one_line):
    text = REPORT.decode().replace("\n", "" if one_line else "\r\n")
    old, new = text.encode(encoding), text.replace("seed 0", "seed 1000").encode(encoding)

    assert len(made(new, old)) < len(made(new, b"")) / 4


def test_a_real_report_that_grew_costs_little():
    new = shared_path("samples", "komatsu-3.3.hpr").read_bytes()
    old = new[:100] + new[103 : new.rindex(b"<Stem>")]

    assert len(made(new, old)) < len(made(new, b"")) / 4


def test_a_small_step_costs_little_more_than_its_news():
    *_, old, new = growing_series(REPORT, 39)
    news = new[old.rindex(b"</Stem>") :]

    assert applied(made(new, old), old) == new
    assert len(made(new, old)) < len(brotli.compress(news, quality=10)) + 150


def test_ten_steps_of_a_real_report_cost_much_less_than_gzip_of_the_last():
    series = growing_series(shared_path("samples", "deere-3.0.hpr").read_bytes(), 10)

    patches = [made(new, old) for old, new in itertools.pairwise([b"", *series])]

    assert list(map(applied, patches, [b"", *series])) == series
    # HTTP and TLS add nearly half of gzip's size, and 1.2 times it is the aim.
    assert sum(map(len, patches)) < 0.75 * len(gzip.compress(series[-1], 6))


def test_a_machine_removed_while_a_part_is_on_its_way_is_told_so(site, machine, monkeypatch):
    add_part = patch_parts.add_part

    def too_late(store, key, *rest):
        remove_machine(store, OPERATOR, key.machine_id)
        return add_part(store, key, *rest)

    monkeypatch.setattr(patch_parts, "add_part", too_late)

    assert machine.put(f"/patches/{sha256(b'')}/0", content=bytes(5000)).status_code == 401


def test_a_patch_in_parts_resumes_on_another_replica(site, machine, install):
    (base,) = entries(machine.post("/files", content=generate("mom", machine=None)))
    patch = written(REPORT, copy(0, 20) + insert(REPORT[20:]), base)
    replica = install(**{name: value for name, value in site.settings.items() if name != "port"})
    other = replica.start().client(machine.headers["Authorization"][7:], machine.base_url.path)

    assert put(machine, patch, 0, 5000) == 5000
    assert put(other, patch, 0, 5000) == put(other, patch, 6000, 12000) == 5000
    assert put(other, patch, held(other, patch), 10000) == 10000
    assert outcome(finish(other, patch, 12000)) == (409, "patch_incomplete")
    reply = finish(machine, patch, 9000)

    assert reply.status_code == 201
    assert site.api().get(f"/HPR/{entries(reply)[0]}").content == REPORT
    assert entries(machine.post("/files", content=REPORT)) == entries(reply)
    assert held(other, patch) == 0


def test_a_last_part_ends_a_sync_unless_the_file_is_refused_or_an_instruction_waits(site):
    machine = site.machine("S1")

    def ends_sync(report):
        patch, before = written(report, insert(report)), synchronized_at(site, "S1")
        path, asking = f"/patches/{sha256(patch)}/0", {"StanForD-Sync": "1"}
        reply = machine.post(path, content=patch, headers=asking)
        return "stanford-sync" in reply.headers, synchronized_at(site, "S1") != before

    assert ends_sync(b"junk") == (False, False)
    site.api().post("/PIN/S1", content=generate("pin")).raise_for_status()
    assert ends_sync(REPORT) == (False, False)
    machine.delete(f"/inbox/{entries(machine.get('/inbox'))[0]}")
    assert ends_sync(REPORT) == (True, True)


def test_a_machine_can_refer_only_to_its_own_files_and_parts(site, machine):
    rival = site.machine(next(_machines))
    (theirs,) = entries(rival.post("/files", content=REPORT))
    unfinished = written(REPORT, insert(REPORT))
    put(rival, unfinished, 0, 5000)

    for base in (theirs, "0" * 32 + ".hpr", "\0"):
        patch = written(REPORT, copy(0, len(REPORT)), base)
        assert outcome(finish(machine, patch)) == (409, "base_gone")
    assert machine.get(f"/files/{theirs}").status_code == 404
    assert entries(rival.get(f"/files/{theirs}")) == [theirs]
    assert held(machine, unfinished) == 0


def test_a_bad_patch_is_refused_and_stores_nothing(site, machine):
    (base,) = entries(machine.post("/files", content=REPORT))
    target, good = REPORT + b"\n", copy(0, len(REPORT)) + insert(b"\n")
    bad_steps = [
        b"",
        b"X",
        good[:-1],
        good + insert(b"more"),
        copy(0, 0) + good,
        copy(0, len(REPORT)) + insert(b" "),
        copy(1, len(REPORT)) + insert(b"\n"),
        copy(2**64 - 1, 10),
        copy(0, 2**32 - 1),
        b"".join(copy(at, 1) for at in range(5000))
        + copy(5000, len(REPORT) - 5000)
        + insert(b"\n"),
    ]
    whole = written(target, good, base)
    before = entries(site.api().get("/HPR"))

    for patch in (*(written(target, steps, base) for steps in bad_steps), whole[:20], whole[:-3]):
        assert outcome(finish(machine, patch)) == (409, "bad_patch")
    assert outcome(finish(machine, b"SFP2" + whole[4:])) == (409, "unknown_format")
    assert outcome(finish(machine, written(target, good, base, 2**64 - 1))) == (413, "too_large")
    assert outcome(machine.post(f"/patches/{'0' * 64}/0", content=whole)) == (409, "bad_patch")
    assert entries(site.api().get("/HPR")) == before
    assert finish(machine, whole).status_code == 201


def test_a_tiny_patch_cannot_make_a_huge_file(machine):
    (base,) = entries(machine.post("/files", content=REPORT))
    times = 300_000_000 // len(REPORT)

    reply = finish(machine, written(REPORT * times, copy(0, len(REPORT)) * times, base))

    assert outcome(reply) == (409, "bad_patch")


def test_a_bad_name_offset_or_part_size_is_refused(machine):
    name = "0" * 64
    for path, size in (("x/0", 5000), (f"{name}/-1", 5000), (f"{name}/0", 10)):
        assert machine.put(f"/patches/{path}", content=bytes(size)).status_code == 400
    assert machine.put(f"/patches/{name}/0", content=bytes(256 * 1024 + 1)).status_code == 413


def test_a_machine_holds_only_so_many_parts(machine, monkeypatch):
    monkeypatch.setattr(patch_parts, "MAX_BYTES_PER_MACHINE", 30_000)
    patches = [random.Random(seed).randbytes(40_000) for seed in range(5)]
    for patch in patches:
        put(machine, patch, 0, 5000)
    assert [held(machine, patch) for patch in patches] == [0, 5000, 5000, 5000, 5000]

    put(machine, patches[1], 5000, 25_000)
    assert [held(machine, patch) for patch in patches] == [0, 25_000, 0, 0, 5000]

    over = machine.put(f"/patches/{sha256(patches[1])}/25000", content=patches[1][25_000:])
    assert (outcome(over), held(machine, patches[1])) == ((409, "patch_too_large"), 0)


def test_abandoned_parts_expire(site, machine, monkeypatch):
    patch = bytes(10_000)
    put(machine, patch, 0, 5000)

    for days, left in ((6, 5000), (8, 0)):
        monkeypatch.setattr(patch_parts, "now", lambda days=days: now() + timedelta(days=days))
        expire_everything(site)
        assert held(machine, patch) == left
