"""Jobs: what is joined, what a job's page adds up, its map, and sharing it."""

import io
import math
import random
import re
import zipfile

import pytest
from sqlalchemy import delete

from stanford_api.storage.tables.reports import objects
from stanford_api.web.console import stem_map
from tests.support.installation import entries
from tests.support.production import (
    NAMES,
    Figures,
    at,
    delivery,
    inside,
    landing,
    load,
    part,
    position,
    product,
    report,
    spell,
    stem,
)
from tests.support.production import site as an_object

JOBS = "//table[@aria-label='Jobs']/tbody/tr"


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    return install_for_module(**stack(migrated=True)).start()


def harvest(site, machine, *described, north=60.0):
    stems = [
        stem(
            f"{number}{key}",
            3,
            site=key,
            species=number,
            extra=position(north + key - 1, 15 + number / 1e3),
        )
        for key in range(1, len(described) + 1)
        for number in (1, 2)
    ]
    found = [an_object(key, **each) for key, each in enumerate(described, 1)]
    site.upload(machine, report("hpr", NAMES, *found, *stems, machine=machine))
    Figures(site).settle()


def forward(site, machine, **described):
    parts = (an_object(1, **described), landing(), delivery(), load(1, part(1, 4.5)))
    site.upload(machine, report("fpr", *parts, machine=machine))
    Figures(site).settle()


def open_job(browser, name):
    return browser.open(browser.open("/jobs", find=name).link(name))


def test_objects_join_by_contract_or_id_within_one_owner_and_organisation(site, admin, new_owner):
    owner, neighbour = new_owner(site), new_owner(site)
    harvest(
        site,
        owner.machine,
        {"user_id": "joined-1", "name": "Hill", "contract": "joined-c", "business_id": "5"},
        {"user_id": "joined-2", "name": "Hill", "contract": "joined-c", "business_id": "5"},
        {"user_id": "joined-3", "name": "Other firm", "contract": "joined-c", "business_id": "6"},
    )
    forward(site, owner.other_machine, user_id="joined-2", business_id="5")
    forward(site, neighbour.machine, user_id="joined-2", name="Next door", business_id="5")
    listed = admin.open("/jobs", find="joined")
    by_name = {
        row.xpath("string(th/a)"): " ".join(row.text_content().split())
        for row in listed.tree.xpath(JOBS)
    }
    assert by_name.keys() == {"Hill", "Other firm", "Next door"}
    assert "12.0 m³sub4 stems 4.50 m³sob1 load" in by_name["Hill"]
    assert "6.00 m³sub2 stems –" in by_name["Other firm"]
    # The first object reaches the forwarder's only through the second.
    for href in owner.browser.open("/objects", object="joined-1").tree.xpath("//article//@href"):
        assert "Forwarded 4.50 m³sob" in owner.browser.open(site.origin + href).text


def test_pages_of_jobs_hold_each_job_once_with_the_latest_work_first(site, owner):
    # Two objects make a job, and the order of work is not the order of arrival.
    keys = range(1, 61)
    found = [an_object(key, name=f"Lot {key % 30}", contract=f"c{key % 30}") for key in keys]
    stems = [stem(key, 1, site=key, time=at(-24 * key)) for key in keys]
    site.upload(owner.machine, report("hpr", NAMES, *found, *stems, machine=owner.machine))
    Figures(site).settle()
    first = owner.browser.open("/jobs")
    second = owner.browser.open(first.link("Next"))
    listed = [name for page in (first, second) for name in page.texts(f"{JOBS}/th/a")]
    assert listed == [f"Lot {key % 30}" for key in range(1, 31)]
    assert set(second.texts(f"{JOBS}/td[@data-label='Harvested']/small")) == {"2 stems"}
    for query, count in (({"find": " LOT 2"}, 11), ({"machine": owner.other_machine}, 0)):
        assert len(owner.browser.open("/jobs", **query).texts(JOBS)) == count


def test_a_jobs_page_adds_up_maps_and_exports_it_even_after_its_reports_have_gone(site, owner):
    browser = owner.browser
    harvest(site, owner.machine, {"user_id": "A", "name": "A 1/2"})
    mom = report("mom", an_object(user_id="A"), spell(at(0), 5400), machine=owner.machine)
    site.upload(owner.machine, mom)
    Figures(site).settle()
    page = open_job(browser, "A 1/2")
    for figure in ("Harvested 6.00", "Mean stem 3.000", "(G15) 1.5 h", "Fuel 54 l", "Sawlog Pine"):
        assert figure in page.text
    assert page.texts("//fieldset[@class='layers']/label") == ["Pine 1", "Spruce 1"]
    stems = browser.http.get(page.link("GeoJSON")).json()["features"]
    assert sorted(each["geometry"]["coordinates"][:2] for each in stems) == [
        [15.001, 60],
        [15.002, 60],
    ]
    workbook = browser.http.get(page.link("Workbook"))
    assert "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(workbook.content)).namelist()
    with site.open_store() as store, store.database.write() as connection:
        connection.execute(delete(objects).filter_by(machine_id=owner.machine))
    later = browser.open(page.url)
    assert "Harvested 6.00" in later.text and "Share…" not in later.texts("//main//a")


def test_a_load_of_two_species_counts_once_in_a_job(site, owner):
    both = load(1, part(1, 4), part(2, 3, delivery=2))
    deliveries = (product(3, "Spruce log", 2), delivery(), delivery(2, [3]))
    parts = (NAMES, an_object(user_id="M", name="Mixed"), landing(), *deliveries, both)
    site.upload(owner.machine, report("fpr", *parts, machine=owner.machine))
    Figures(site).settle()
    assert "Forwarded 7.00 m³sob 1 load " in open_job(owner.browser, "Mixed").text


def test_sites_of_one_contract_that_lie_far_apart_are_mapped_one_at_a_time(site, owner):
    harvest(site, owner.machine, {"name": "Far", "contract": "c"}, {"name": "Far", "contract": "c"})
    page = open_job(owner.browser, "Far")
    assert page.texts("//figcaption/span")[0] == "10 m"
    assert owner.browser.open(page.link("The whole job")).texts("//figcaption/span")[0] == "20 km"


def test_sharing_makes_the_user_grant_and_assignment_only_once_confirmed(site, owner, visit):
    browser = owner.browser
    harvest(site, owner.machine, {"user_id": "S", "name": "Slope"})
    forward(site, owner.other_machine, user_id="S", name="Slope")
    form = browser.open(open_job(browser, "Slope").link("Share"))
    assert "name and its BusinessID" in browser.press(form, "See what").error
    preview = browser.press(form, "See what", name="Skog A/S", organisation="105")
    assert "2 files that it does not have yet" in preview.text and "a new user" in preview.text
    assert "Skog" not in browser.open("/access/users").text
    done = browser.press(preview, "Share with Skog A/S")
    assert [len(entries(site.api(done.key).get(path))) for path in ("/HPR", "/FPR")] == [1, 1]
    job = browser.open(done.link("Back to the job"))
    assert "For Skog A/S (105)" in job.text and f"Skog AS@{owner.name} gets files" in job.text
    assert "on this computer only" in done.text
    assert "Slope" in visit(site, done.key).open("/").text

    forward(site, owner.machine, user_id="T", name="Top")
    form = browser.open(open_job(browser, "Top").link("Share"))
    known = f"Skog AS@{owner.name}:105"
    assert form.tree.xpath("//option/@value") == ["", known, "new"]
    again = browser.press(browser.press(form, "See what", company=known), "Share with Skog A/S")
    assert again.path == "/console/job" and len(entries(site.api(done.key).get("/FPR"))) == 2


def test_sharing_asks_again_if_somebody_else_would_get_it_by_now(site, owner):
    harvest(site, owner.machine, {"name": "Bog"})
    forward(site, owner.other_machine, name="Bog")
    with site.open_store() as store, store.database.write() as connection:
        # As when one machine's reports have expired, which must not stand in the way.
        connection.execute(delete(objects).filter_by(machine_id=owner.other_machine))
    form = owner.browser.open(open_job(owner.browser, "Bog").link("Share"))
    preview = owner.browser.press(form, "See what", name="Mill", organisation="9")
    site.add_user("latecomer")
    site.grant("latecomer", owner.machine, "9")
    again = owner.browser.press(preview, "Share with")
    assert again.status == 409 and "latecomer" in again.text
    assert owner.browser.press(again, "Share with").key


def dots(layer):
    return [tuple(map(int, each)) for each in re.findall(r"M(\d+) (\d+)", layer.path)]


@pytest.mark.parametrize(("north", "east"), [(63, 15), (-38, 179.9995), (0.001, -70)])
def test_the_map_has_north_up_and_the_scale_bar_is_true_in_both_directions(north, east):
    degrees = 200 / 111_195
    further_east = (east + degrees / math.cos(math.radians(north)) + 180) % 360 - 180
    drawn = stem_map.draw(
        [("a", north, east), ("b", north + degrees, east), ("c", north, further_east)]
    )
    (a,), (b,), (c,) = map(dots, drawn.layers)
    cells = 200 / drawn.scale_metres * drawn.scale_percent / 100 * drawn.width
    assert (a[1] - b[1], c[0] - a[0]) == pytest.approx((cells, cells), abs=1.5)
    assert (b[0], c[1]) == a


def test_a_large_map_is_small_and_a_bad_fix_does_not_shrink_it():
    chance = random.Random(1)
    stems = [
        (chance.choice("abc"), 60 + chance.random() / 100, 15 + chance.random() / 50)
        for _ in range(30_000)
    ]
    drawn = stem_map.draw([*stems, ("a", 12, 100)])
    assert (drawn.strays, drawn.scale_metres) == (1, 200)
    assert sum(layer.stems for layer in drawn.layers) == 30_000
    assert sum(len(layer.path) for layer in drawn.layers) < 300_000
    assert stem_map.draw([]) is None and stem_map.draw(stems[:1]).dots == 1


def test_stems_that_were_only_felled_count_in_the_mean_stem_and_not_in_the_harvest(site, owner):
    harvest(site, owner.machine, {"user_id": "F", "name": "Felled too"})
    volume = inside("StemVolume", 1, stemVolumeCategory="m3sub")
    felled = [stem(key, volume, body="SingleTreeFelled") for key in (1, 2)]
    parts = (NAMES, an_object(user_id="F", name="Felled too"), *felled)
    site.upload(owner.other_machine, report("bpr", *parts, machine=owner.other_machine))
    Figures(site).settle()
    page = open_job(owner.browser, "Felled too")
    assert "6.00 m³sub and 2.00 m³ only felled Mean stem 2.000 m³sub 4 stems" in page.text
