"""The console's two kinds of visitor: real Chromium, and a quick client that fills in forms."""

import shutil
from contextlib import contextmanager
from urllib.parse import urljoin

import httpx
import pytest
from lxml import html
from playwright.sync_api import expect, sync_playwright

from stanford_api.web.console.router import PageRoute

# Every page and form that needs a session.
PAGES = sorted(path for path in PageRoute.pages if not path.startswith(("/sign-", "/key")))
FORMS = sorted(path for path in PageRoute.forms if not path.startswith("/sign-"))
DOWNLOADS = ("/file/download", "/files/zip", "/job/workbook", "/job/geojson")
SCREENS = {"phone": (360, 740), "cab": (1024, 600), "desktop": (1440, 900)}

_PATIENCE_MS = 60_000


@contextmanager
def chromium(*flags):
    names = ("chromium", "chromium-browser", "google-chrome")
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        pytest.skip("These tests need chromium on the PATH")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=flags)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def signed_in_page(browser, url, key, screen="desktop", **options):
    """Fails if a script breaks, the page breaks its own policy, or anything foreign is loaded."""
    width, height = SCREENS[screen]
    faults = []
    with browser.new_context(viewport={"width": width, "height": height}, **options) as context:
        context.set_default_timeout(_PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(url) or faults.append(sent.url))
        page.goto(f"{url}/console/")
        page.get_by_label("Key or password").fill(key)
        page.keyboard.press("Enter")
        expect(page.get_by_role("button", name="Sign out")).to_be_visible()
        yield page
    assert faults == []


class Shown:
    """A page as it came back, after any redirects."""

    def __init__(self, reply):
        self.reply = reply
        self.status = reply.status_code
        self.url = str(reply.url)
        self.path = reply.url.path
        is_page = "html" in reply.headers.get("content-type", "")
        self.tree = html.fromstring(reply.text if is_page else "<html/>")
        self.text = " ".join(" ".join(self.tree.xpath("//main//text()")).split())

    def texts(self, xpath):
        return [" ".join(each.text_content().split()) for each in self.tree.xpath(xpath)]

    @property
    def error(self):
        return " ".join(self.texts("//*[@role='alert']"))

    @property
    def notice(self):
        return " ".join(self.texts("//*[@role='status']//*[self::p or self::li]"))

    @property
    def key(self):
        return "".join(self.texts("//output"))

    def form(self, button, **typed):
        """Method, URL and fields of the first form whose button's text starts so."""
        xpath = "//form[.//button[starts-with(normalize-space(), $text)]]"
        form = self.tree.xpath(xpath, text=button)[0]
        fields = {}
        for name, value in form.form_values():
            fields.setdefault(name, []).append(value)
        return form.method, urljoin(self.url, form.action), fields | typed

    def link(self, text):
        xpath = "//main//a[starts-with(normalize-space(), $text)]/@href"
        return urljoin(self.url, self.tree.xpath(xpath, text=text)[0])

    def link_in(self, tag):
        return urljoin(self.url, self.tree.xpath(f"//{tag}//a/@href")[0])


class Visitor:
    """A browser without scripts."""

    def __init__(self, url, verify=False):
        self.root = f"{url}/console"
        self.http = httpx.Client(follow_redirects=True, trust_env=False, timeout=60, verify=verify)

    def close(self):
        self.http.close()

    def open(self, path, **query):
        url = path if "://" in path else self.root + path
        return Shown(self.http.get(url, params=query or None))

    def sign_in(self, secret, name=""):
        return self.press(self.open("/sign-in"), "Sign in", secret=secret, name=name)

    def press(self, page, button, *, files=None, **typed):
        """`files` are pairs of name and bytes."""
        method, url, fields = page.form(button, **typed)
        if method == "GET":
            return Shown(self.http.get(url, params=fields))
        attached = [("file", each) for each in files] if files else None
        return Shown(self.http.post(url, data=fields, files=attached))

    def post(self, path, query=None, *, files=None, **fields):
        """A form that no page offers, with a good token."""
        (token, *_) = self.open("/jobs").tree.xpath("//input[@name='token']/@value")
        data = {"token": token} | fields
        return Shown(self.http.post(self.root + path, params=query, data=data, files=files))
