import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import pytest
from sqlalchemy import func, select, update

from stanford_api.common.times import now
from stanford_api.maintenance.expiry import clear_expired
from stanford_api.storage.tables import access, console
from tests.support.browser import FORMS, PAGES, Shown
from tests.support.openid import Provider


def is_signed_in(browser):
    return browser.open("/files").path.endswith("/console/files")


def age(site, table, *where):
    with site.open_store() as store, store.database.write() as connection:
        past = now() - timedelta(seconds=1)
        connection.execute(update(table).where(*where).values(expires_at=past))


def test_a_machines_key_does_not_sign_in_and_no_key_stands_in_for_a_session(site, visit):
    browser, key = visit(site), site.owner_key
    refusal = browser.sign_in(site.add_machine("H-plain"))
    assert refusal.status == 403 and "a machine's key" in refusal.error
    browser.http.headers["Authorization"] = f"Bearer {key}"
    replies = [browser.http.get(browser.root + path) for path in [*PAGES, *FORMS]]
    replies += [browser.http.post(browser.root + path) for path in FORMS]
    assert {reply.url.path for reply in replies} == {"/console/sign-in"}


def test_the_cookie_opens_nothing_but_the_console(site, admin):
    cookie = {"Cookie": f"stanford_session={admin.http.cookies['stanford_session']}"}
    for path in ("/File/v0.1/HPR", "/admin/v1/users", "/metrics"):
        assert site.client().get(path, headers=cookie).status_code == 401


def test_a_password_signs_in_and_a_wrong_one_keeps_the_name(site, visit):
    site.run("user", "add", "Åsa", "--admin", "--password-stdin", stdin="skog för".encode())
    browser = visit(site)
    wrong = browser.sign_in("guess", "Åsa")
    assert wrong.status == 403 and "www-authenticate" not in wrong.reply.headers
    assert wrong.form("Sign in")[2]["name"] == ["Åsa"] and "guess" not in wrong.reply.text
    assert browser.press(wrong, "Sign in", secret="skog för").path == "/console/"


def test_guessing_is_throttled(install, visit):
    browser = visit(install(failed_sign_ins_per_minute=2).start())
    assert [browser.sign_in(f"sfk_{n:048}").status for n in range(3)] == [403, 403, 429]


def test_sign_in_returns_to_the_wanted_page_and_never_to_another_site(site, visit):
    browser = visit(site)
    page = browser.open("/files", object="a b/c&d")
    arrived = browser.press(page, "Sign in", secret=f"{site.owner_key}")
    assert (arrived.path, arrived.reply.url.params["object"]) == ("/console/files", "a b/c&d")
    for target in ("https://other.example/", "/../admin", "/\\other.example", "/a\r\nx: y"):
        reply = browser.http.get(
            f"{browser.root}/sign-in", params={"next": target}, follow_redirects=False
        )
        assert reply.headers["location"] == "/console/"


@pytest.mark.parametrize("end", ["rotated", "key expired", "removed", "timed out"])
def test_a_session_dies_with_what_opened_it(site, owner, end):
    assert is_signed_in(owner.browser)
    if end == "removed":
        site.run("machine", "remove", owner.machine)
        site.run("machine", "remove", owner.other_machine)
    if end in ("rotated", "removed"):
        site.run("user", "rotate" if end == "rotated" else "remove", owner.name)
    if end == "key expired":
        own = select(access.users.c.id).filter_by(name=owner.name)
        age(site, access.credentials, access.credentials.c.user_id.in_(own))
    if end == "timed out":
        age(site, console.console_sessions)
    assert not is_signed_in(owner.browser)


def test_a_copy_of_the_cookie_is_dead_after_signing_out(site, admin, visit):
    copy = visit(site)
    copy.http.cookies = dict(admin.http.cookies)
    form = copy.open("/access/users")
    assert admin.press(admin.open("/"), "Sign out").path == "/console/sign-in"
    assert "nothing was changed" in copy.press(form, "Add user", name="late").notice
    assert "late" not in site.run("user", "list").out


def test_every_form_needs_its_own_sessions_token(site, owner, admin, visit):
    foreign = admin.open("/access/users").form("Add user")[2]["token"]
    browser = owner.browser
    for path in [*FORMS, "/sign-out", "/sign-in"]:
        files = {"file": ("a", b"a")} if path in ("/send", "/files/upload") else None
        for token in ("", foreign):
            data = {"token": token, "name": "forged", "secret": site.owner_key}
            page = Shown(browser.http.post(browser.root + path, data=data, files=files))
            assert (path, page.status) == (path, 403) and "out of date" in page.error
            assert "forged" not in page.reply.text
    form = browser.open("/access/users")
    browser.http.headers["Sec-Fetch-Site"] = "same-site"
    assert "another site" in browser.press(form, "Add user", name="forged").error
    assert "forged" not in site.run("user", "list").out


def test_a_form_sent_many_times_at_once_acts_once_and_shows_its_key_once(site, owner):
    browser = owner.browser
    form = browser.open("/machine", id=owner.machine)
    with ThreadPoolExecutor(4) as clicks:
        pages = list(clicks.map(lambda _: browser.press(form, "Yes, make a new key"), range(4)))
    pages += [browser.open(page.url) for page in pages]
    (key,) = [page.key for page in pages if page.key]
    assert "sent already" in browser.press(form, "Yes, make a new key").notice
    assert site.client(key).get(f"/Machine/v1/{owner.machine}/inbox").status_code == 200


def test_replacing_ones_own_key_shows_it_even_after_a_double_click(site, owner):
    browser = owner.browser
    form = browser.open("/user", name=owner.name)
    _, url, fields = form.form("Yes, replace it")
    browser.http.post(url, data=fields, follow_redirects=False)
    key = browser.press(form, "Yes, replace it").key
    assert not is_signed_in(browser)
    assert browser.sign_in(f" {key}\n").path == "/console/"


def test_the_database_holds_neither_the_cookie_nor_an_unseen_key(site, owner, admin):
    browser = owner.browser
    _, url, fields = browser.open("/access/users").form("Add user", name="quiet")
    next_page = (
        site.origin
        + browser.http.post(url, data=fields, follow_redirects=False).headers["location"]
    )
    stored = b"".join(path.read_bytes() for path in site.settings["data_dir"].glob("stanford.db*"))
    assert admin.open(next_page).key == ""
    key = browser.open(next_page).key
    assert key and key.encode() not in stored
    assert browser.http.cookies["stanford_session"].encode() not in stored


def test_expired_rows_are_cleared(site, owner):
    owner.browser.post("/access/users", name="cleared")
    tables = (console.console_sessions, console.console_submissions)
    with site.open_store() as store:

        def counts():
            clear_expired(store, threading.Event())
            with store.database.read() as connection:
                return [connection.scalar(select(func.count()).select_from(t)) for t in tables]

        assert all(counts())
        for table in tables:
            age(site, table)
        assert counts() == [0, 0]


def test_https_and_a_path_prefix_reach_every_cookie_link_and_redirect(install, visit):
    site = install(path_prefix="/forest/api", tls_self_signed=True, console_session_hours=2).start()
    browser = visit(site)
    arrived = browser.sign_in(site.owner_key)
    assert arrived.path == "/forest/api/console/"
    assert set(arrived.reply.history[0].headers["set-cookie"].split("; ")[1:]) == {
        "Path=/forest/api/console",
        "HttpOnly",
        "SameSite=lax",
        "Max-Age=7200",
        "Secure",
    }
    assert browser.post("/access/machines", id="H1").key
    for path in PAGES:
        page = browser.open(path, id="H1")
        for link in page.tree.xpath("//@href | //@src | //@action"):
            assert link.startswith(("/forest/api/console/", "#")), (path, link)
        assert not page.tree.xpath("//@style | //style | //script[not(@src)]")
        policy = page.reply.headers["content-security-policy"]
        assert "default-src 'none'" in policy and not re.search(r"unsafe|\*|http", policy)
        assert page.reply.headers["cache-control"] == "no-store"


def test_an_owner_who_loses_the_last_machine_keeps_only_a_companys_pages(site, owner):
    for machine in (owner.machine, owner.other_machine):
        site.run("machine", "remove", machine)
    assert [owner.browser.open(path).status for path in ("/jobs", "/audit")] == [200, 403]


@pytest.mark.filterwarnings("ignore:get_jwt_config")
def test_a_provider_signs_a_linked_user_in_until_the_link_goes(install, visit):
    with closing(Provider()) as provider:
        issuer = {"issuer": provider.url, "client_id": "c", "client_secret": "x", "label": "North"}
        options = {"oidc": {"issuers": [issuer]}}
        site = install(authenticators="oidc,bearer", authenticator_options=options).start()
        browser = visit(site)

        def approve():
            start = browser.open("/jobs", find="a b").link("Sign in with North")
            at_provider = browser.http.get(start, follow_redirects=False).headers["location"]
            return str(provider.approve(at_provider, "anna"))

        assert "link the subject anna" in browser.open(approve()).error
        site.add_user("buyer")
        link = ("buyer", "--issuer", provider.url, "--subject", "anna")
        site.run("user", "link", *link)
        callback = approve()
        assert visit(site).open(callback).status == 403
        assert browser.open(callback).url.endswith("/console/jobs?find=a+b")
    assert is_signed_in(browser)
    site.run("user", "unlink", *link)
    assert not is_signed_in(browser)
