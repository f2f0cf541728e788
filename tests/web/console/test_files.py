import gzip
import io
import socket
import zipfile

from stanford_api.common.times import now
from stanford_api.messages.generator import Site, generate
from stanford_api.web.console import charts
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
    page = owner.browser.open(owner.browser.open("/").link("1 object with gaps"))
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
