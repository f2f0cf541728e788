import gzip
import io
import re
import resource
import socket
import zipfile
from datetime import timedelta

from stanford_api import audit
from stanford_api.common.times import now, parse_instant
from stanford_api.messages.generator import Site, generate
from stanford_api.web.console import charts
from tests.support import production
from tests.support.browser import Shown
from tests.support.installation import entries
from tests.support.processes import wait_until


def report(machine, *sites, kind="mom", **options):
    return generate(kind, machine=machine, sites=sites or [Site("A", "1")], **options)


def names(page):
    return page.texts("//tbody/tr/th/a")


def upload(owner, *files, machine=None):
    form = owner.browser.open("/files/upload")
    return owner.browser.press(form, "Upload", machine=machine or owner.machine, files=files)


def test_files_are_filtered_paged_and_seen_as_a_user_sees_them(site, owner):
    browser, today = owner.browser, now().date().isoformat()
    many = [(f"{n}.mom", report(owner.machine, Site(f"S{n}", "1", n + 1))) for n in range(26)]
    assert upload(owner, *many).notice == "26 files taken in."
    loose = report(owner.other_machine, Site("L"), kind="fpr")
    site.upload(owner.other_machine, loose, "loose.fpr")
    first = browser.open("/files", type="mom", **{"from": today})
    assert names(first) == [f"{n}.mom" for n in range(25, 0, -1)]
    assert names(browser.open(first.link("Next"))) == ["0.mom"]
    for query in ({"machine": owner.other_machine}, {"object": " L "}, {"show": "unassigned"}):
        assert names(browser.open("/files", **query)) == ["loose.fpr"]
    assert "No file matches" in browser.open("/files", until="2020-01-01").text
    site.add_user("viewer")
    site.grant("viewer", owner.other_machine)
    assert names(browser.press(first, "Show", seen_by="viewer", type="")) == ["loose.fpr"]
    bad = browser.open("/files", until="soon", object="kept")
    assert "soon is not a date" in bad.error and bad.form("Show")[2]["object"] == ["kept"]


def test_a_files_page_says_who_can_see_it_why_and_who_fetched_it(site, owner):
    body, key = report(owner.machine, Site("A", "55")), site.add_user("buyer")
    site.grant("buyer", owner.machine, "55", "mom")
    file_id = site.upload(owner.machine, body, "a.mom")
    page = owner.browser.open("/file", id=file_id)
    assert "buyer holds mom for 55, which the file names" in page.text
    assert "Nobody has fetched it" in page.text
    site.api(key).get(f"/MOM/{file_id}")
    download = owner.browser.http.get(page.link("Download"))
    assert download.content == body and "a.mom" in download.headers["content-disposition"]
    assert "sandbox" in download.headers["content-security-policy"]
    fetchers = "//section[@aria-labelledby='fetches']//strong"
    wait_until(lambda: owner.browser.open(page.url).texts(fetchers) == [owner.name, "buyer"])
    found = owner.browser.open("/audit", text=file_id[:8], event="download")
    assert found.texts("//td[@data-label='Who']") == [owner.name, "buyer"]


def test_a_search_of_the_audit_trail_covers_the_last_days_until_it_is_widened(site, admin):
    with site.open_store() as store, store.database.write() as connection:
        for days in (8, 6):
            at = now() - timedelta(days=days)
            audit.record(connection, audit.Event("sign-in", f"clerk-{days}", at=at))
    recent = admin.open("/audit", text="clerk")
    assert recent.texts("//td[@data-label='Who']") == ["clerk-6"] and "last 7 days" in recent.text
    whole = admin.open(recent.link("Search the whole trail"))
    assert whole.texts("//td[@data-label='Who']") == ["clerk-6", "clerk-8"]


def test_an_upload_takes_the_good_files_and_names_each_fault(owner):
    good, zipped = report(owner.machine), io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.writestr("inner.mom", report(owner.machine, Site("Z", "1")))
    page = upload(
        owner,
        ("notes.txt", b"hello"),
        ("a.mom.gz", gzip.compress(good)),
        ("both.zip", zipped.getvalue()),
        ("again.mom", good),
        ("stranger.mom", report("elsewhere")),
    )
    assert page.notice.startswith("2 files taken in, 1 file here already, 2 files refused.")
    assert "notes.txt: " in page.notice and "stranger.mom: The file is from machine" in page.notice
    assert page.form("Upload")[2]["machine"] == [owner.machine]
    assert len(names(owner.browser.open("/files"))) == 2
    listed = owner.browser.open(page.link("See the refused")).texts("//article//h2")
    assert sorted(listed) == ["notes.txt", "stranger.mom"]


def test_an_instruction_under_upload_leads_to_send(site, owner):
    browser, pin = owner.browser, generate("pin")
    assert upload(owner, ("a.pin", pin)).path == "/console/send/confirm"
    mixed = upload(owner, ("a.pin", pin), ("a.mom", report(owner.machine)))
    assert mixed.notice == "1 file taken in."
    browser.press(browser.open(mixed.link("Send 1 instruction")), "Send to")
    assert site.inbox(owner.machine) == [pin]
    assert "No refused files" in browser.open("/files/refused").text


def test_a_search_finds_part_of_a_name_in_any_case(site, owner):
    for key, name in enumerate(("Åsen Nord", "Myra"), 1):
        site.upload(
            owner.machine, report(owner.machine, Site(f"id{key}", "1", key, name)), f"{key}.mom"
        )
    assert names(owner.browser.open("/files", object="åsen")) == ["1.mom"]
    assert names(owner.browser.open("/jobs", find="ÅSEN")) == ["Åsen Nord"]
    assert owner.browser.open("/objects", object="åsen").texts("//article//h2/a") == ["Åsen Nord"]


def test_a_file_says_when_it_expires_and_can_be_moved_and_deleted(site, owner):
    browser = owner.browser
    body = re.sub(rb"<BaseMachineManufacturerID>.*?</\w+>", b"", report(owner.machine))
    file_id = site.upload(owner.machine, body, "a.mom")
    page = browser.open("/file", id=file_id)
    (received,), (expires,) = (
        page.tree.xpath("//dt[. = $label]/following-sibling::dd[1]/time/@datetime", label=label)
        for label in ("Received", "Expires")
    )
    assert parse_instant(expires) - parse_instant(received) == timedelta(days=90)
    moved = browser.press(page, "Yes, move it", machine=owner.other_machine)
    assert names(browser.open("/files", machine=owner.other_machine)) == ["a.mom"]
    assert "No reports yet" in browser.press(moved, "Yes, delete it").text


def test_a_zip_holds_every_listed_file_although_machines_repeat_names(site, owner):
    bodies = [report(owner.machine, seed=seed) for seed in range(3)]
    for body, name in zip(bodies, ("a.mom", "A.mom", "what?.mom"), strict=True):
        site.upload(owner.machine, body, name)
    site.upload(owner.other_machine, report(owner.other_machine))
    listed = owner.browser.open("/files", machine=owner.machine)
    archive = zipfile.ZipFile(io.BytesIO(owner.browser.http.get(listed.link("All as a")).content))
    assert [archive.read(name) for name in archive.namelist()] == bodies
    assert len({name.lower() for name in archive.namelist()}) == 3
    assert archive.namelist()[::2] == ["a.mom", "what_.mom"]


def test_calibrations_are_shared_after_a_preview(site, owner):
    browser, key = owner.browser, site.add_user("auditor")
    hqc = report(owner.machine, kind="hqc")
    site.grant("auditor", owner.machine, "8", "hqc")
    site.upload(
        owner.machine, re.sub(rb"<ObjectDefinition.*</ObjectDefinition>", b"", hqc, flags=re.S)
    )
    preview = browser.press(browser.open("/machine", id=owner.machine), "Share", organisation="8")
    assert "auditor" in preview.text and entries(site.api(key).get("/HQC")) == []
    browser.press(preview, "Share with")
    assert len(entries(site.api(key).get("/HQC"))) == 1


def test_an_owner_cannot_let_a_file_choose_its_machine(owner):
    page = owner.browser.post("/files/upload", files={"file": ("a", report("unclaimed"))})
    assert "not one of this owner's" in page.notice


def test_uploads_keep_to_the_size_limit_and_the_free_space_floor(install, new_owner):
    site = install(max_report_size="10KiB").start()
    owner = new_owner(site)
    assert upload(owner, ("big", bytes(100_000))).status == 413
    site.restart(min_free_space="1000PB")
    page = upload(owner, ("a", report(owner.machine)))
    assert page.status == 507 and "nearly full" in page.error


def test_an_upload_without_a_session_is_turned_away_before_its_body(site):
    head = "POST /console/files/upload HTTP/1.1\r\nHost: a\r\nContent-Length: 1000000\r\n\r\n"
    with socket.create_connection(("127.0.0.1", site.settings["port"]), 30) as connection:
        connection.sendall(head.encode())
        assert connection.recv(12) == b"HTTP/1.1 303"


def test_a_broken_form_is_refused_with_a_page(owner):
    browser, headers = owner.browser, {"Content-Type": "multipart/form-data; boundary=edge"}
    page = Shown(
        browser.http.post(f"{browser.root}/files/upload", content=b"junk", headers=headers)
    )
    assert page.status == 400 and "could not be read" in page.error


def test_an_upload_keeps_within_the_limit_on_open_files_and_says_so(owner):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    files = [("a.mom", report(owner.machine, Site("A", "1")))] * 151
    # The server runs in this process.
    resource.setrlimit(resource.RLIMIT_NOFILE, (600, limits[1]))
    try:
        page = upload(owner, *files)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert page.status == 400 and "nothing was done. Too many files" in page.error
    assert "Put more than 150 files in a zip" in page.text
    assert names(owner.browser.open("/files")) == []


def test_a_refused_file_can_be_tried_again_or_dismissed(install, new_owner):
    site = install(file_versions="3.6").start()
    owner = new_owner(site)
    browser = owner.browser
    for body in (b"<junk/>", report(owner.machine)):
        site.machine(owner.machine).post("/files", content=body)
    site.restart(file_versions="3.1")
    listed = browser.open(browser.open("/").link("2 refused files"))
    retried = browser.press(listed, "Try again")
    assert retried.notice == "1 file taken in."
    assert "No refused files" in browser.press(retried, "Yes, dismiss").text
    assert len(entries(site.api(owner.key).get("/MOM"))) == 1


def test_an_objects_bar_shows_its_gaps(site, owner):
    loads = Site("G", "1", numbers=[1, 2, 5, 6, 7, 8])
    site.upload(owner.machine, report(owner.machine, loads, kind="fpr"))
    jobs = owner.browser.open(owner.browser.open("/").link("1 job with gaps"))
    page = owner.browser.open(jobs.link_in("tbody"))
    assert "6 loads received 2 missing: numbers 3–4" in page.text
    (gap,) = page.tree.xpath("//rect[@class='gap']")
    assert (gap.get("x"), gap.get("width")) == ("100", "100")


def test_one_missing_stem_in_thousands_still_shows():
    (gap,) = charts.gap_stretches(((1, 9998), (10_000, 10_000)), ((9999, 9999),))
    assert gap.width >= 3 and gap.start + gap.width <= charts.BAR_WIDTH


def test_assigning_asks_again_if_the_audience_grew_and_can_be_undone(site, owner):
    browser = owner.browser
    for number in (1, 2):
        site.upload(owner.machine, report(owner.machine, Site(f"O{number}", None, number, "", "C")))
    form = browser.press(browser.open("/objects"), "Assign", organisation="77")
    assert "1 file with organisation 77" in form.text and "No user gains" in form.text
    preview = browser.press(form, "See what", by="contract")
    key = site.add_user("newcomer")
    site.grant("newcomer", owner.machine, "77")
    again = browser.press(preview, "Assign to")
    assert again.status == 409 and "newcomer" in again.text
    assert entries(site.api(key).get("/MOM")) == []
    assert "2 files shared with 77" in browser.press(again, "Assign to").notice
    assert len(entries(site.api(key).get("/MOM"))) == 2
    browser.press(browser.open("/objects/assignments"), "Yes, remove")
    assert entries(site.api(key).get("/MOM")) == []


def test_a_delta_and_a_file_with_no_readable_date_say_so(owner):
    undated = production.report("hpd", created="yesterday", machine=owner.machine)
    page = owner.browser.open(upload(owner, ("a.hpd", undated)).link("a.hpd"))
    assert "a delta" in page.text and "Written Unknown" in page.text
