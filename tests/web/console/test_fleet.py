from sqlalchemy import insert

from benchmarks.fleet import fill
from stanford_api.cab.pairing import Pairing
from stanford_api.cab.status import ASSIGNING_HERE
from stanford_api.common.times import now
from stanford_api.messages.generator import Site, generate
from stanford_api.storage.tables.forwarding import forwards
from stanford_api.web.console import dependencies
from tests.support.processes import free_port, wait_until
from tests.support.production import (
    NAMES,
    Figures,
    at,
    delivery,
    landing,
    load,
    part,
    report,
    spell,
    stem,
)
from tests.support.production import site as a_site

MACHINES = "//table[@aria-label='Machines']/tbody/tr"


def test_empty_pages_say_what_to_do_next(install, visit):
    site = install().start()
    browser = visit(site, site.owner_key)
    ways = browser.open("/").tree.xpath("//*[@class='ways']//@href")
    assert [browser.open(site.origin + each).status for each in ways] == [200, 200, 200]
    for path in ("/jobs", "/files", "/objects", "/objects/assignments", "/access", "/send"):
        (advice,) = browser.open(path).tree.xpath("//*[@class='card empty']")
        next_page = advice.xpath(".//a/@href")[0]
        assert browser.open(site.origin + next_page).status == 200


def test_a_large_fleet_puts_trouble_first_and_is_paged_and_searched(install, stack, visit):
    site = install(**stack(migrated=True))
    with site.open_store() as store:
        fleet = fill(store, files=600, machines=30, days=10)
    browser = visit(site.start(), site.owner_key)
    page = browser.open("/")
    assert page.texts("//*[@class='concerns']//strong")[:3] == [
        "1 silent machine",
        "2 jobs with gaps",
        "2 unassigned jobs",
    ]
    assert page.texts(f"{MACHINES}/th")[:2] == ["M100003 Silent", "M100000"]
    assert len(browser.open(page.link("Next")).texts(MACHINES)) == 5
    assert browser.press(page, "Find", find="m100029").texts(f"{MACHINES}/th") == ["M100029"]
    rights = [browser.open("/access", page=n).texts("//tbody/tr") for n in (1, 2, 3)]
    assert len({row for rows in rights for row in rows}) == sum(map(len, rights)) == 60
    newest = browser.open("/audit")
    assert (
        newest.texts("//tbody/tr")[0] != browser.open(newest.link("Older")).texts("//tbody/tr")[0]
    )
    assert "10 machines" in visit(site, fleet.owner_keys["owner-1"]).open("/").text


def test_the_first_page_has_yesterday_and_this_week_in_the_readers_own_days(
    site, owner, monkeypatch
):
    monkeypatch.setattr(dependencies, "now", lambda: at(2 * 24 + 14))
    work = [stem(1, 9, time=at(-24)), stem(2, 1.5, time=at(0)), stem(3, 2, 2, time=at(24))]
    site.upload(owner.machine, report("hpr", a_site(), NAMES, *work, machine=owner.machine))
    site.upload(owner.machine, report("mom", a_site(), spell(at(24), 5400), machine=owner.machine))
    loads = [a_site(), landing(), delivery(), load(1, part(1, 12), time=at(48))]
    site.upload(owner.other_machine, report("fpr", *loads, machine=owner.other_machine))
    Figures(site).settle()

    def column(label):
        return owner.browser.open("/").texts(f"//td[@data-label='{label}']")

    assert column("Yesterday") == ["4.00 m³1.5 h", "–"]
    assert column("This week") == ["5.50 m³1.5 h", "12.0 m³1 load"]
    table = owner.browser.open("/").texts("//table[@aria-label='Volume by day']/tbody/tr")
    assert table[:2] == ["Wed 4 Mar–12.01–", "Tue 3 Mar4.00––1.5"]
    # It is 21:00 on Wednesday in UTC, and Thursday in New Zealand.
    owner.browser.http.cookies["stanford_offset"] = "780"
    assert column("Yesterday") == ["–", "12.0 m³1 load"]


def test_a_machines_rates_use_only_the_days_that_have_both_figures(site, owner):
    stems = [stem(1, 20, time=at(0)), stem(2, 500, time=at(24))]
    spells = [spell(at(0), 7200), spell(at(2), 1800, "Repair"), spell(at(48), 3600)]
    site.upload(owner.machine, report("hpr", a_site(), NAMES, *stems, machine=owner.machine))
    site.upload(owner.machine, report("mom", a_site(), *spells, machine=owner.machine))
    Figures(site).settle()
    page = owner.browser.open("/machine", id=owner.machine, period="all")
    assert "Output 10.0 m³/h" in page.text and "Consumption 36.0 l/h" in page.text
    assert "Processing 3 h 00 min 86 % Repairs 30 min 14 %" in page.text
    assert "Cab door repair 1 30 min" in page.text


def test_a_cab_with_an_old_key_needs_attention_until_it_is_paired(site, owner):
    browser, old = owner.browser, site.machine(owner.machine)
    browser.post("/machine/rotate", {"id": owner.machine})
    assert old.get("/inbox").status_code == 401
    wait_until(lambda: "1 cab with an old key" in browser.open("/").text)
    machine = browser.open(browser.open("/").link("1 cab with"))
    page = browser.press(browser.open(machine.link("Pair its cab")), "Make a code")
    assert site.url in page.text and not browser.open(page.url).key
    key = f"sfk_{'7' * 48}"
    with site.open_store() as store:
        assert Pairing(store).pair(owner.machine, page.key, key, "here") == owner.machine
    site.client(key).get(f"/Machine/v1/{owner.machine}/inbox").raise_for_status()
    wait_until(lambda: "old key" not in browser.open("/").text)


def test_a_source_is_connected_fails_in_sight_and_never_shows_its_secret(site, admin, owner):
    typed = {"name": "cloud", "owner": owner.name, "secret": "hush-hush"}
    form = admin.open(admin.open("/sources").link("A maker's cloud"))
    refused = admin.press(form, "Connect", location="ftp://127.0.0.1/", **typed)
    assert refused.status == 400
    assert "hush" not in refused.reply.text and refused.form("Connect")[2]["name"] == ["cloud"]
    admin.press(refused, "Connect", location=f"{site.url}/File/v0.1", **typed)
    wait_until(lambda: "1 failing source" in owner.browser.open("/").text)
    seen = owner.browser.open("/sources")
    assert "cloud Failing" in seen.text and not seen.tree.xpath("//main//button")
    assert owner.browser.post("/sources/pause", name="cloud").status == 403
    paused = admin.press(admin.open("/sources"), "Pause")
    assert "cloud Paused" in paused.text and "failing source" not in owner.browser.open("/").text
    changed = admin.press(admin.open(paused.link("Change")), "Save", secret="other", minutes="90")
    assert "every 1 h 30 min" in changed.text
    assert "cloud has been removed" in admin.press(changed, "Yes, remove").notice


def test_in_a_cab_the_first_page_is_its_status(install, visit, tmp_path):
    (tmp_path / "export").mkdir()
    (tmp_path / "export" / "a.mom").write_bytes(generate("mom", machine="H7"))
    watching = {"watch": tmp_path / "export", "settle_seconds": 0.05, "scan_seconds": 0.05}
    cab = install(mode="local", machine="H7", **watching).start()
    browser = visit(cab, cab.owner_key)
    wait_until(lambda: "a.mom" in browser.open("/files").text)
    cab.api().post("/PIN/H7", content=generate("pin")).raise_for_status()
    page = browser.open("/")
    assert page.texts("//h1")[0].startswith("Cab ") and "Instructions to deliver 1" in page.text
    assert "no import folder is set" in page.text


def test_a_parked_forward_shows_its_error_and_is_retried_or_dropped(site, owner, new_owner):
    row = {"machine_id": owner.machine, "target": "emaint", "kind": "reading", "payload": {}}
    row |= {"created_at": now(), "attempts": 3, "doubts": 0, "is_released": False}
    row |= {"state": "parked", "summary": "<b>Hours", "last_error": "No such <asset>"}
    with site.open_store() as store, store.database.write() as connection:
        connection.execute(insert(forwards), row)
    browser, stranger = owner.browser, new_owner(site).browser
    page = browser.open(browser.open("/").link("1 parked message"))
    assert "<b>Hours Parked" in page.text and "No such <asset>." in page.text
    assert "Hours" not in stranger.open("/forwarding").text
    for path in ("/forwarding/retry", "/forwarding/drop"):
        assert stranger.post(path, id=page.form("Retry")[2]["id"]).status == 404
    browser.press(page, "Retry now")
    pending = browser.open("/forwarding")
    assert "Hours Pending" in pending.text
    assert "Hours Dropped" in browser.press(pending, "Yes, drop").text


def test_a_mailbox_is_put_together_from_its_server_and_user(admin):
    port = free_port()
    typed = {"mail_server": f"127.0.0.1:{port}", "account": "a:b@firm.test", "folder": "In #2"}
    form = admin.open("/source", kind="mailbox")
    page = admin.press(form, "Connect", name="post", secret="x", senders="@firm.test", **typed)
    assert f"imaps://a%3Ab@firm.test@127.0.0.1:{port}/In%20%232" in page.text
    admin.post("/sources/remove", name="post")


def test_a_cab_of_a_fleet_names_what_waits_and_does_not_nag_about_assigning(
    install, visit, tmp_path
):
    export, whole = tmp_path / "export", generate("mom", machine="H7", sites=[Site("A")])
    export.mkdir()
    (export / "half.mom").write_bytes(whole[:900])
    watching = {"watch": export, "settle_seconds": 600, "scan_seconds": 0.05}
    away = {"upstream": f"http://127.0.0.1:{free_port()}", "upstream_key": f"sfk_{'1' * 48}"}
    cab = install(mode="local", machine="H7", **watching, **away).start()
    browser = visit(cab, cab.owner_key)
    assert "Not sent yet" in browser.post("/files/upload", files={"file": ("a", whole)}).text
    wait_until(lambda: "half.mom" in browser.open("/").text)
    assert "unassigned" not in browser.open("/").text.lower()
    job = browser.open(browser.open("/jobs").link_in("tbody"))
    assert ASSIGNING_HERE in browser.open(job.link("Share")).text


def test_a_table_that_matches_no_machine_needs_attention(install, visit):
    hook = {"url": f"http://127.0.0.1:{free_port()}/", "user": "owner", "secret": "s" * 24}
    toa4 = {"url": hook["url"], "username": "u", "password": "p", "apprtype": "H"}
    tables = {"misspelt": {"equipnum": "7"}}
    site = install(toa4=toa4, forwarding={"machines": tables, "webhooks": {"all": hook}}).start()
    site.add_machine("H1")
    site.upload("H1", generate("mom", machine="H1"))
    browser = visit(site, site.owner_key)
    page = browser.open(browser.open("/").link("1 integration problem"))
    assert "misspelt" in page.text
    assert "Going through 1 report again" in browser.press(page, "Send again").notice
