from datetime import timedelta

from sqlalchemy import insert, update

from benchmarks.fleet import fill
from stanford_api.common.times import now
from stanford_api.messages.generator import generate
from stanford_api.messages.types import TYPES
from stanford_api.storage.tables.forwarding import forwards
from stanford_api.storage.tables.reports import files
from stanford_api.web.console.wording import TYPE_NAMES
from tests.support.processes import wait_until


def test_every_file_type_has_a_plain_name():
    assert TYPE_NAMES.keys() == TYPES.keys()


def test_empty_pages_say_what_to_do_next(install, visit):
    site = install().start()
    browser = visit(site, site.owner_key)
    for path in ("/", "/files", "/objects", "/objects/assignments", "/access", "/send"):
        (advice,) = browser.open(path).tree.xpath("//*[@class='card empty']")
        next_page = advice.xpath(".//a/@href")[0]
        assert browser.open(site.origin + next_page).status == 200


def test_a_large_fleet_puts_trouble_first_and_is_paged_and_searched(install, stack, visit):
    site = install(**stack())
    with site.open_store() as store:
        fleet = fill(store, files=600, machines=30, days=10)
    browser = visit(site.start(), site.owner_key)
    page = browser.open("/")
    assert page.texts("//*[@class='concerns']//strong")[:3] == [
        "1 silent machine",
        "20 unassigned files",
        "2 objects with gaps",
    ]
    assert page.texts("//tbody/tr/th")[:2] == ["M100003 Silent", "M100000"]
    assert "600 files from" in page.text
    assert len(browser.open(page.link("Next")).texts("//tbody/tr")) == 5
    assert browser.press(page, "Find", find="m100029").texts("//tbody/tr/th") == ["M100029"]
    rights = [browser.open("/access", page=n).texts("//tbody/tr") for n in (1, 2, 3)]
    assert len({row for rows in rights for row in rows}) == sum(map(len, rights)) == 60
    newest = browser.open("/audit")
    assert (
        newest.texts("//tbody/tr")[0] != browser.open(newest.link("Older")).texts("//tbody/tr")[0]
    )
    assert "200 files from" in visit(site, fleet.owner_keys["owner-1"]).open("/").text


def test_files_are_charted_on_the_day_they_came(site, owner):
    midnight = now().replace(hour=0, minute=0, second=0, microsecond=0)
    moments = [midnight - timedelta(days=3, microseconds=back) for back in (0, 1, 2)]
    with site.open_store() as store:
        for seed, moment in enumerate([*moments, midnight - timedelta(days=20)]):
            body = generate("mom", machine=owner.machine, created=moment, seed=seed)
            own = files.c.id == site.upload(owner.machine, body)
            with store.database.write() as connection:
                connection.execute(update(files).where(own).values(received_at=moment))
    page = owner.browser.open("/")
    own, _, total = page.tree.xpath("//main//svg/@aria-label")
    assert "0, 2, 1, 0, 0" in own and "3 files from" in page.text
    assert f"{moments[1].day} {moments[1]:%b}: 2, {moments[0].day} {moments[0]:%b}: 1" in total


def test_in_a_cab_the_first_page_is_its_status(install, visit, tmp_path):
    (tmp_path / "export").mkdir()
    (tmp_path / "export" / "a.mom").write_bytes(generate("mom", machine="H7"))
    watching = {"watch": tmp_path / "export", "settle_seconds": 0.05, "scan_seconds": 0.05}
    cab = install(mode="local", machine="H7", **watching).start()
    browser = visit(cab, cab.owner_key)
    wait_until(lambda: "1 file from" in browser.open("/").text)
    cab.api().post("/PIN/H7", content=generate("pin")).raise_for_status()
    page = browser.open("/")
    assert page.texts("//h1") == ["Cab H7"] and "Instructions to deliver 1" in page.text
    assert "no import folder is set" in page.text


def test_a_parked_forward_shows_its_error_and_is_retried_or_dropped(site, owner, new_owner):
    row = {"machine_id": owner.machine, "target": "emaint", "kind": "reading", "payload": {}}
    row |= {"created_at": now(), "attempts": 3, "doubts": 0, "is_released": False}
    row |= {"state": "parked", "summary": "<b>Hours", "last_error": "No such <asset>"}
    with site.open_store() as store, store.database.write() as connection:
        connection.execute(insert(forwards), row)
    browser, stranger = owner.browser, new_owner(site).browser
    page = browser.open(browser.open("/").link("1 parked forward"))
    assert "<b>Hours Parked" in page.text and "No such <asset>." in page.text
    assert "Hours" not in stranger.open("/forwarding").text
    for path in ("/forwarding/retry", "/forwarding/drop"):
        assert stranger.post(path, id=page.form("Retry")[2]["id"]).status == 404
    browser.press(page, "Retry now")
    pending = browser.open("/forwarding")
    assert "Hours Pending" in pending.text
    assert "Hours Dropped" in browser.press(pending, "Yes, drop").text
