"""What `pull` fetches, where it puts it, and what it says about completeness."""

import gzip
import io
import zipfile
from urllib.parse import quote

import pytest

from stanford_api.messages.generator import Site
from tests.support.fake_service import Response
from tests.support.processes import wait_until


def test_each_file_is_fetched_once_even_after_it_is_moved_or_deleted(office):
    first, second = office.upload("hpr", [1], name="Åsen 1.hpr"), office.upload(name="day.mom")
    assert "[2/2]" in office.pull().err
    assert office.files() == {"Åsen 1.hpr": first, "day.mom": second}

    (office.folder / "day.mom").unlink()
    (office.folder / "Åsen 1.hpr").rename(office.folder.parent / "imported.hpr")
    third = office.upload(name="day.mom")
    office.pull()
    assert office.contents() == [third]
    assert "day.mom" not in office.files()
    assert len(office.proxy.calls("download")) == 3


def test_an_old_file_that_becomes_visible_late_is_picked_up(office):
    old = office.upload(sites=[Site(business_id="other")])
    new = office.upload()
    office.pull()
    assert office.contents() == [new]
    office.server.grant(office.user, office.machine, "other")
    office.pull()
    assert office.contents() == sorted([old, new])


def test_filters_choose_by_type_machine_object_and_date(office):
    other = office.add_machine("second / machine")
    files = [
        office.upload("fpr", [1], user_id="Å & b+c"),
        office.upload(machine=other),
        office.upload(),
    ]
    for number, (flags, wanted) in enumerate(
        [
            (["--type", "FPR,hqc"], [0]),
            (["--machine", other], [1]),
            (["--machine", other, "--machine", office.machine, "--type", "mom"], [1, 2]),
            (["--object", "Å & b+c"], [0]),
            (["--until", "2020-01-01"], []),
            (["--since", "2020-01-01T12:00+02:00"], [0, 1, 2]),
            (["--since", "2999-01-01"], []),
        ]
    ):
        office.folder = office.folder.with_name(f"filtered-{number}")
        office.pull(*flags)
        assert office.contents() == sorted(files[each] for each in wanted), flags


def test_gaps_are_judged_over_all_runs(office):
    office.upload("hpr", [1, 2])
    office.upload("fpr", [2], user_id="road", machine_key="forwarder")
    office.pull()
    for name in office.files():
        (office.folder / name).unlink()
    office.upload("hpr", [5], closed=True)
    rows = [" ".join(line.split()) for line in office.pull().out.splitlines()[1:]]
    assert sorted(rows) == [
        f"{office.machine} road loads 2 loads 1 open",
        f"{office.machine} site-1 stems 1-2,5 stems 3-4 closed",
    ]
    office.upload("hpr", [3, 4], closed=True)
    found = {each["user_id"]: each for each in office.pull("--json").json()["objects"]}
    assert (found["site-1"]["stems"], found["site-1"]["missing_stems"]) == ([[1, 5]], [])
    assert (found["road"]["missing_loads"], found["road"]["is_updated"]) == ([[1, 1]], False)


def test_files_that_name_no_machine_count_with_their_machine_key(office):
    office.upload("fpr", [1], machine=None, machine_key="a")
    office.upload("fpr", [3], machine=None, machine_key="b")
    objects = office.pull("--json").json()["objects"]
    assert [(each["machine_id"], each["loads"]) for each in objects] == [
        (None, [[1, 1]]),
        (None, [[3, 3]]),
    ]
    office.upload("fpr", [2], machine_key="a")
    objects = office.pull("--json").json()["objects"]
    assert [(each["machine_id"], each["loads"]) for each in objects] == [
        (None, [[3, 3]]),
        (office.machine, [[1, 2]]),
    ]


def serve_instead(office, files):
    """The vendor has these mom files: for each id, its Content-Disposition and its bytes."""
    by_step = {quote(each, safe="").replace(".", "%2E"): file for each, file in files.items()}

    def before(request):
        if request.command == "MOM":
            entries = "".join(f"<Entry><![CDATA[{each}]]></Entry>" for each in files)
            return Response(f"<Response>{entries}</Response>".encode())
        if request.command == "download":
            disposition, body = by_step[request.target.partition("/MOM/")[2].replace(".", "%2E")]
            return Response(body, 200, {"Content-Disposition": disposition} if disposition else {})
        return None

    office.proxy.before = before


def test_awkward_ids_and_names_stay_inside_the_folder_and_overwrite_nothing(office):
    outside = str(office.folder.parent / "outside.mom")
    awkward = ["../up.mom", "..\\up.mom", outside, "..", ".", "CON", "a?b#c%41", ".stanford"]
    awkward += ["mine.mom", "MINE.MOM", "Mine.mom.", "x" * 300, "run.exe", "é", "e\u0301"]
    files = {each: (None, office.report()) for each in awkward}
    for number, name in enumerate([*awkward, "line\nbreak\x1b[2J"]):
        files[f"id{number}"] = (f"attachment; filename*=UTF-8''{quote(name)}", office.report())
    serve_instead(office, files)
    office.folder.mkdir()
    (office.folder / "Mine.mom").write_bytes(b"the user's own")

    office.pull()
    saved = office.files()
    assert saved.pop("Mine.mom") == b"the user's own"
    assert sorted(saved.values()) == sorted(body for _, body in files.values())
    assert len({name.casefold() for name in [*saved, "Mine.mom"]}) == len(saved) + 1
    assert all(name.lower().endswith(".mom") and name.isprintable() for name in saved)
    assert list(office.folder.parent.iterdir()) == [office.folder]


def test_packed_newer_and_odd_reports_are_all_saved(office):
    one, two, three = (office.report() for _ in range(3))
    newer = office.report(version="5.0")
    tag = b"<BaseMachineManufacturerID>"
    odd = office.report().replace(tag, tag + b"X</BaseMachineManufacturerID>" + tag)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packing:
        packing.writestr("one.mom", one)
        packing.writestr("folder/two.mom", two)
    bodies = {"z": archive.getvalue(), "three.mom.gz": gzip.compress(three), "new": newer}
    bodies |= {"odd": odd, "again": one}
    serve_instead(office, {each: (None, body) for each, body in bodies.items()})
    assert "could not be counted" in office.pull().err
    assert office.files() == {
        "one.mom": one,
        "two.mom": two,
        "three.mom": three,
        "new.mom": newer,
        "odd.mom": odd,
    }


def test_two_servers_with_the_same_ids_share_a_folder(office):
    bodies = [office.report("fpr", [number]) for number in (1, 2)]
    for prefix, body in zip(("north", "south"), bodies, strict=True):
        listing = Response(b"<Response><Entry>1</Entry></Response>")
        office.proxy.before = lambda request, body=body, listing=listing: (
            Response(body) if request.command == "download" else listing
        )
        outcome = office.pull("--type", "fpr", "--json", url=f"{office.proxy.url}/{prefix}")
    assert office.contents() == sorted(bodies)
    assert [each["loads"] for each in outcome.json()["objects"]] == [[[1, 2]]]


def test_every_repeats_and_outlasts_an_outage(office):
    office.proxy.go_down()
    _, log = office.spawn_pull("--every", "0.05s", "--type", "mom")
    wait_until(lambda: "Cannot reach" in log.read_text())
    first = office.upload()
    office.proxy.come_up()
    wait_until(lambda: office.contents() == [first])
    second = office.upload()
    wait_until(lambda: office.contents() == sorted([first, second]))


@pytest.mark.parametrize(
    ("flags", "variables", "cause"),
    [
        ([], {"key": None}, "STANFORD_KEY"),
        (["--every", "1h"], {"key": "wrong"}, "401"),
        (["--type", "pin"], {}, "--type takes hpr"),
        (["--machine", " "], {}, "--machine cannot be empty"),
        (["--machine", "unknown"], {}, "Machine unknown"),
        (["--since", "2025-02-01", "--until", "2025-01-01"], {}, "before --until"),
        (["--every", "0"], {}, "more than 0"),
    ],
)
def test_a_mistake_is_named_and_saves_nothing(office, flags, variables, cause):
    office.upload()
    outcome = office.run("pull", office.folder, *flags, **variables)
    assert outcome.code != 0
    assert cause in outcome.err
    assert office.files() == {}
