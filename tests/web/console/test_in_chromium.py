"""Real Chromium against `stanford demo`."""

import json
import subprocess
import sys
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect

from stanford_api.messages.generator import Site, generate
from tests.support.browser import PAGES, SCREENS, chromium, signed_in_page
from tests.support.installation import entries
from tests.support.processes import wait_until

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
    const controls = "a:not(.skip), button, summary, select, input:not([type=hidden])";
    for (const control of document.querySelectorAll(controls)) {
        const isField = control.matches("input, select");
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
def demo(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    keys_file = folder / "keys.json"
    flags = ["--port", "0", "--dir", folder / "data", "--keys-file", keys_file]
    command = [sys.executable, "-m", "stanford_api", "demo", *flags]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: keys_file.exists() or process.poll() is not None, "the demo")
            keys = json.loads(keys_file.read_text())
            with httpx.Client(base_url=keys["url"], trust_env=False, timeout=60) as http:

                def call(method, path, key):
                    return http.request(method, path, headers={"X-API-Key": key})

                yield SimpleNamespace(**keys, call=call, ridge=keys["owners"]["ridge-logging"])
        finally:
            process.terminate()


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def test_an_owner_adds_a_company_shares_an_object_and_sees_a_pin_delivered(browser, demo):
    clipboard = ["clipboard-read", "clipboard-write"]
    with signed_in_page(browser, demo.url, demo.ridge, "cab", permissions=clipboard) as page:
        expect(page.get_by_role("link", name="4 unassigned files")).to_be_visible()
        follow(page, "Access")
        follow(page, "Users")
        page.get_by_label("Company or person").fill("elm-energy")
        page.get_by_role("button", name="Add user").dblclick()
        press(page, "Copy the key")
        expect(page.get_by_role("button", name="Copied")).to_be_visible()
        key = page.evaluate("navigator.clipboard.readText()")
        page.reload()
        expect(page.locator("main")).to_contain_text("cannot show it again")

        follow(page, "Next: grant access")
        page.get_by_label("Machine", exact=True).select_option("H-102")
        page.get_by_label("Organisation", exact=True).fill("7007")
        page.get_by_label("(hpr)").check()
        press(page, "Grant")
        expect(page.get_by_role("status")).to_contain_text("now has hpr for 7007 on H-102")

        follow(page, "Objects")
        page.get_by_label("Organisation").fill("7007")
        press(page, "Assign…")
        preview = page.get_by_role("region", name="What this will share")
        expect(preview).to_contain_text("4 files with organisation 7007")
        expect(preview.get_by_role("listitem")).to_have_text(["elm-energy@ridge-logging"])
        assert entries(demo.call("GET", "/File/v0.1/HPR", key)) == []
        press(page, "Assign to 7007")
        expect(page.get_by_role("status")).to_contain_text("4 files shared with 7007")
        assert len(entries(demo.call("GET", "/File/v0.1/HPR", key))) == 3

        follow(page, "Send")
        pin = generate("pin", seed=8)
        page.get_by_label("Send to").select_option("organisation:7007")
        page.evaluate(DROP, ["Winter.pin", pin.decode()])
        press(page, "Check the file")
        expect(page.locator("main")).to_contain_text("It passed the check")
        expect(page.get_by_label("Machines that will get it")).to_have_text("H-102")
        press(page, "Send to H-102")
        expect(page.locator("main")).to_contain_text("Delivered to 0 of 1 machine")
        inbox, machine_key = "/Machine/v1/H-102/inbox", demo.machines["H-102"]
        (item,) = entries(demo.call("GET", inbox, machine_key))
        assert demo.call("GET", f"{inbox}/{item}", machine_key).content == pin
        demo.call("DELETE", f"{inbox}/{item}", machine_key)
        expect(page.locator("main")).to_contain_text("Delivered to 1 of 1 machine")


def test_a_report_goes_up_and_comes_down_by_keyboard_without_scripts(browser, demo):
    report = generate("mom", machine="H-101", sites=[Site("K-1", "1001", 91)])
    with signed_in_page(browser, demo.url, demo.admin, "phone", java_script_enabled=False) as page:
        page.goto(f"{demo.url}/console/files/upload")
        file = {"name": 'Åsa "2".mom', "mimeType": "text/xml", "buffer": report}
        page.get_by_label("Drop reports").set_input_files(file)
        page.get_by_label("Machine that wrote them").press("Tab")
        page.keyboard.press("Enter")
        expect(page.get_by_role("status")).to_contain_text("1 file taken in")
        with page.expect_download() as started:
            page.get_by_role("link", name='Download Åsa "2".mom').press("Enter")
        assert started.value.path().read_bytes() == report


def test_a_plain_user_and_another_owner_are_kept_out(browser, demo):
    with signed_in_page(browser, demo.url, demo.ridge) as page:
        page.goto(f"{demo.url}/console/machine?id=H-201")
        expect(page.get_by_role("heading")).to_have_text("Not found")
        press(page, "Sign out")
        page.get_by_label("Key or password").fill(demo.users["northwood-timber"])
        press(page, "Sign in")
        expect(page.get_by_role("alert")).to_contain_text("admins and machine owners only")
        page.goto(f"{demo.url}/console/files")
        expect(page.get_by_role("heading")).to_have_text("Sign in")


def test_every_page_fits_every_screen_with_labelled_finger_sized_controls(browser, demo, visit):
    long_word = "W" * 90
    finder = visit(demo, demo.admin)
    report = generate("mom", machine="H-101", sites=[Site(long_word, None, 92, long_word)])
    listing = finder.press(finder.open("/files/upload"), "Upload", files=[(long_word, report)])
    file_page = finder.open(listing.link(long_word))
    check = finder.press(finder.open("/send"), "Check", to="all", files=[("p", generate("spi"))])
    urls = {path: finder.root + path for path in PAGES if path != "/file/download"} | {
        "/file": file_page.url,
        "/objects/assign": file_page.link("Assign") + "&organisation=1001",
        "/user": f"{finder.root}/user?name=data-hub",
        "/machine": f"{finder.root}/machine?id=H-202",
        "/send/confirm": check.url,
        "/instruction": finder.open("/send").link("East Ridge"),
    }
    faults = {}
    with signed_in_page(browser, demo.url, demo.admin) as page:
        for path, url in urls.items():
            assert page.goto(url).status == 200, path
            for screen, (width, height) in SCREENS.items():
                page.set_viewport_size({"width": width, "height": height})
                faults[path, screen] = page.evaluate(FAULTS)[:3]
    assert {where: found for where, found in faults.items() if found} == {}
