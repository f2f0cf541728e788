"""Real Chromium, with real machine files and with the demo."""

import io
import json
import re
import zipfile

import pytest
from playwright.sync_api import expect

from stanford_api.cab.pairing import Pairing
from stanford_api.demo.population import populate
from stanford_api.messages.generator import Site, generate
from tests.support.browser import DOWNLOADS, PAGES, SCREENS, chromium, signed_in_page
from tests.support.installation import entries
from tests.support.production import Figures
from tests.support.shared import shared_path

DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    const event = new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true});
    document.querySelector(".drop").dispatchEvent(event);
}"""
FAULTS = """() => {
    const faults = [];
    if (document.documentElement.scrollWidth > innerWidth) faults.push("scrolls sideways");
    if (document.querySelectorAll("h1").length !== 1) faults.push("needs one h1");
    const ids = [...document.querySelectorAll("[id]")].map((each) => each.id);
    if (new Set(ids).size < ids.length) faults.push("repeats an id");
    for (const chart of document.querySelectorAll("svg:not([aria-hidden]):not([aria-label])"))
        faults.push(`no text for ${chart.outerHTML}`);
    const controls = "a:not(.skip), button, summary, select, textarea, input:not([type=hidden])";
    for (const control of document.querySelectorAll(controls)) {
        const isField = control.matches("input, select, textarea");
        const name = isField ? control.labels[0]?.textContent : control.textContent;
        const { height } = (control.closest("label") ?? control).getBoundingClientRect();
        if (!name?.trim() && !control.ariaLabel) faults.push(`no label: ${control.outerHTML}`);
        if (control.tabIndex < 0) faults.push(`no keyboard: ${control.outerHTML}`);
        if (height > 0 && height < 43.5) faults.push(`${height}px tall: ${control.outerHTML}`);
    }
    return faults;
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def demo(browser, install_for_module):
    site = install_for_module()
    with site.open_store() as store:
        populate(store)
    site.start()
    Figures(site).settle()
    return site


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def choose_files(page, label, *names):
    page.get_by_label(label).set_input_files([shared_path("samples", name) for name in names])


def download(page, name):
    with page.expect_download() as started:
        follow(page, name)
    return started.value.path().read_bytes()


def test_the_first_week_of_an_owner_and_of_a_buyer_with_real_files(browser, install):
    site, clipboard = install().start(), ["clipboard-read", "clipboard-write"]
    harvest = shared_path("samples", "komatsu-3.3.hpr").read_bytes()
    with signed_in_page(browser, site.url, site.owner_key, permissions=clipboard) as page:
        main = page.locator("main")
        page.get_by_role("link", name="Upload files").click()
        expect(main).to_contain_text("Reports are deleted after 90 days")
        reports = ("komatsu-3.3.hpr", "deere-3.0.hpr", "komatsu-3.0-four-objects.mom")
        choose_files(page, "Drop reports", *reports, "ponsse-3.1.fpr", "deere-3.3.pin")
        press(page, "Upload")
        expect(page.get_by_role("status")).to_contain_text("3 files taken in, 1 file refused")
        expect(page.get_by_role("link", name="Send 1 instruction")).to_be_visible()
        follow(page, "See the refused files")
        page.get_by_label("Machine, if it names none").fill("Elephant")
        press(page, "Try again")
        expect(main).to_contain_text("No refused files")
        Figures(site).settle()

        follow(page, "Fleet")
        follow(page, "Komatsu Forest 931XC-3")
        page.get_by_label("Name", exact=True).fill("Anna's harvester")
        press(page, "Rename")
        expect(page.get_by_role("heading", level=1)).to_have_text("Anna's harvester")
        follow(page, "Its jobs")
        follow(page, "Åsen 1")
        expect(main).to_contain_text(re.compile(r"Harvested6\.97 m³sub.*Forwarded992\.0 m³", re.S))
        species = page.locator(".ground > path")
        expect(species).to_have_count(2)
        page.get_by_label("GRAN 27").press("Space")
        expect(species.last).to_have_css("display", "none")

        follow(page, "Share…")
        page.get_by_label("Company's name").fill("Elm Timber")
        page.get_by_label("Its BusinessID").fill("7007")
        page.get_by_label("Let it send instructions").check()
        press(page, "See what it will get")
        expect(main).to_contain_text("2 files that it does not have yet")
        expect(main).to_contain_text("name another logging organisation")
        page.get_by_role("button", name="Share with Elm Timber").dblclick()
        press(page, "Copy the key")
        expect(page.get_by_role("button", name="Copied")).to_be_visible()
        key = page.evaluate("navigator.clipboard.readText()")
        page.reload()
        expect(main).to_contain_text("cannot show it again")

        follow(page, "Fleet")
        follow(page, "Pair a cab")
        press(page, "Make a code")
        machine_key = f"sfk_{'5' * 48}"
        with site.open_store() as store:
            code = page.get_by_label("Pairing code").inner_text()
            Pairing(store).pair("3727551492", code, machine_key, "the cab")

    with signed_in_page(browser, site.url, key, "phone") as page:
        main = page.locator("main")
        expect(page.get_by_role("table", name="Jobs").locator("tbody tr")).to_have_count(1)
        follow(page, "Åsen 1")
        expect(main).to_contain_text("59 stems received, no gaps")
        assert not re.search("Anna|Deere|Åsen [234]", page.content())
        assert len(json.loads(download(page, "GeoJSON"))["features"]) == 59
        assert download(page, "Workbook").startswith(b"PK")
        archive = zipfile.ZipFile(io.BytesIO(download(page, "All as a zip")))
        assert archive.namelist() == ["komatsu-3.3.hpr", "ponsse-3.1.fpr"]
        assert archive.read("komatsu-3.3.hpr") == harvest

        follow(page, "Send")
        pin = generate("pin", seed=8)
        page.get_by_label("Send to").select_option("machine:3727551492")
        page.evaluate(DROP, ["Winter.pin", pin.decode()])
        press(page, "Check the files")
        expect(main).to_contain_text("It passed the check")
        press(page, "Send to Komatsu Forest 931XC-3")
        expect(main).to_contain_text("Delivered to 0 of 1 machine")
        cab = site.client(machine_key, "/Machine/v1/3727551492")
        (item,) = entries(cab.get("/inbox"))
        assert cab.get(f"/inbox/{item}").content == pin
        cab.delete(f"/inbox/{item}")
        expect(main).to_contain_text("Delivered to 1 of 1 machine")


def test_a_report_goes_up_and_comes_down_by_keyboard_without_scripts(browser, demo):
    report = generate("mom", machine="H-101", sites=[Site("K-1", "1001", 91)])
    with signed_in_page(
        browser, demo.url, demo.owner_key, "phone", java_script_enabled=False
    ) as page:
        page.goto(f"{demo.url}/console/files/upload")
        file = {"name": 'Åsa "2".mom', "mimeType": "text/xml", "buffer": report}
        page.get_by_label("Drop reports").set_input_files(file)
        page.get_by_label("Machine that wrote them").press("Tab")
        page.keyboard.press("Enter")
        expect(page.get_by_role("status")).to_contain_text("1 file taken in")
        with page.expect_download() as started:
            page.get_by_role("link", name='Download Åsa "2".mom').press("Enter")
        assert started.value.path().read_bytes() == report


def test_every_page_fits_every_screen_with_labelled_finger_sized_controls(browser, demo, visit):
    long_word = "W" * 90
    finder = visit(demo, demo.owner_key)
    report = generate("mom", machine="H-101", sites=[Site(long_word, None, 92, long_word)])
    listing = finder.press(finder.open("/files/upload"), "Upload", files=[(long_word, report)])
    file_page = finder.open(listing.link(long_word))
    check = finder.press(finder.open("/send"), "Check", to="all", files=[("p", generate("spi"))])
    job = finder.open("/jobs", find="NW-2041").link_in("tbody")
    urls = {path: finder.root + path for path in PAGES if path not in DOWNLOADS} | {
        "/file": file_page.url,
        "/objects/assign": file_page.link("Assign") + "&organisation=1001",
        "/job": job,
        "/job/share": job.replace("/job?", "/job/share?") + "&name=Elm&what=files",
        "/machine/owner": f"{finder.root}/machine/owner?id=H-101&owner=",
        "/machine/calibrations": f"{finder.root}/machine/calibrations?id=H-101&organisation=1001",
        "/user": f"{finder.root}/user?name=data-hub",
        "/machine": f"{finder.root}/machine?id=H-101",
        "/send/confirm": check.url,
        "/instruction": finder.open("/send").link("East Ridge"),
    }
    faults = {}
    with signed_in_page(browser, demo.url, demo.owner_key) as page:
        for path, url in urls.items():
            assert page.goto(url).status == 200, path
            for screen, (width, height) in SCREENS.items():
                page.set_viewport_size({"width": width, "height": height})
                faults[path, screen] = page.evaluate(FAULTS)[:3]
    assert {where: found for where, found in faults.items() if found} == {}
