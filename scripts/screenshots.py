"""Makes the manual's pictures from the demo: `python -m scripts.screenshots`. It needs Chromium."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Page

from stanford_api.demo.population import DemoKeys, populate
from stanford_api.production.reading import read_pending
from tests.support.browser import chromium
from tests.support.installation import Installation

PICTURES = Path(__file__).parent.parent / "docs" / "pictures"

_WIDTH = 1120


def main() -> None:
    PICTURES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        empty, demo = (
            Installation(Path(folder, host), tls_self_signed=True)
            for host in ("forest.example.com", "demo.example.com")
        )
        # The browser takes these names for loopback, so that pictures show a likely address.
        rules = (f"MAP {s.folder.name} 127.0.0.1:{s.settings['port']}" for s in (empty, demo))
        with demo.open_store() as store:
            keys = populate(store, full_size=True)
            read_pending(store)
        try:
            with chromium(
                f"--host-resolver-rules={','.join(rules)}", "--no-proxy-server"
            ) as browser:
                _picture_the_beginning(browser, empty.start())
                _picture_the_demo(browser, demo.start(), keys)
        finally:
            empty.stop()
            demo.stop()


def _picture_the_beginning(browser: Browser, site: Installation) -> None:
    with _signed_in(browser, site, site.owner_key) as page:
        _save(page, "empty-server", 540)
        page.get_by_role("link", name="Pair a cab").click()
        page.get_by_role("button", name="Make a code").click()
        _save(page, "pairing", 580)
        page.get_by_role("link", name="Integrations").click()
        _save(page, "sources", 540)


def _picture_the_demo(browser: Browser, site: Installation, keys: DemoKeys) -> None:
    with _signed_in(browser, site, keys.owners["ridge-logging"]) as page:
        _save(page, "fleet", 1010)
        page.get_by_role("link", name="Big harvester", exact=True).click()
        _save(page, "machine", 730)
        _open_job(page, "Crow Hill")
        _save(page, "job", 880)
        _open_job(page, "Mill Pond")
        page.get_by_role("link", name="Share…").click()
        page.get_by_label("Company", exact=True).select_option("new")
        page.get_by_label("Company's name").fill("Elm Energy")
        page.get_by_label("Its BusinessID").fill("1004")
        page.get_by_role("button", name="See what it will get").click()
        _save(page, "sharing", 790)
    with _signed_in(browser, site, keys.users["northwood-timber"]) as page:
        _save(page, "company", 860)


@contextmanager
def _signed_in(browser: Browser, site: Installation, key: str) -> Iterator[Page]:
    with browser.new_context(ignore_https_errors=True) as context:
        page = context.new_page()
        page.goto(f"https://{site.folder.name}/console/")
        page.get_by_label("Key or password").fill(key)
        page.get_by_role("button", name="Sign in").click()
        yield page


def _open_job(page: Page, name: str) -> None:
    page.get_by_role("link", name="Jobs", exact=True).first.click()
    page.get_by_role("link", name=name, exact=True).click()


def _save(page: Page, name: str, height: int) -> None:
    page.wait_for_load_state()
    page.set_viewport_size({"width": _WIDTH, "height": height})
    page.evaluate("scrollTo(0, 0)")
    page.mouse.move(0, 0)
    page.screenshot(path=PICTURES / f"{name}.png")


if __name__ == "__main__":
    main()
