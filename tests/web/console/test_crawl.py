"""Each kind of user follows every link, and finds their own work and nothing of anyone else's."""

import io
import zipfile
from urllib.parse import parse_qsl, urlsplit

import pytest

from stanford_api.messages.generator import generate
from tests.support.browser import FORMS, PAGES, Visitor
from tests.support.production import NAMES, Figures, at, operator, position, report, spell, stem
from tests.support.production import site as an_object

# Every word stands for something that only some users may know of.
NORTH = {"north-machine", "north-owner"}
SOUTH = {"south-machine", "south-owner"}
PRIVATE = {"north-nickname", "north-driver"}
WORDS = {
    "north-owner": NORTH
    | PRIVATE
    | {"elm-job", "oak-job", "loose-job", "elm-user", "oak-user"}
    | {"elm.hpr", "oak.hpr", "elm.pin", "north.pin"},
    "south-owner": SOUTH | {"ash-job", "elm-user", "ash.hpr"},
    "elm-user": NORTH | SOUTH | {"elm-job", "ash-job", "elm-user", "elm.hpr", "ash.hpr", "elm.pin"},
    "oak-user": NORTH | {"oak-job", "oak-user"},
    "idle-user": {"idle-user"},
}
ALL_WORDS = set().union(*WORDS.values())
COMPANY_PATHS = ("/job", "/send", "/instruction", "/file/download", "/files/zip")


@pytest.fixture(scope="module")
def site(install_for_module):
    site = install_for_module().start()
    site.keys = {name: site.add_user(name) for name in WORDS}
    site.add_machine("north-machine", "--owner", "north-owner")
    site.add_machine("south-machine", "--owner", "south-owner")
    site.run("machine", "name", "north-machine", "north-nickname")
    site.grant("elm-user", "north-machine", "1", "hpr,pin")
    site.grant("elm-user", "south-machine", "1", "hpr")
    site.grant("oak-user", "north-machine", "2", "hpr,mom", "--figures-only")
    jobs = [("north", "elm", "1"), ("north", "oak", "2"), ("south", "ash", "1")]
    # One contract throughout, so that only the owner and the organisation keep the jobs apart.
    found = {
        name: an_object(key, business_id, f"{name}-job", contract="c")
        for key, (_, name, business_id) in enumerate(jobs, 1)
    }
    for key, (owner, name, _) in enumerate(jobs, 1):
        machine, cut = f"{owner}-machine", stem(key, 1, site=key, extra=position(60, 15))
        site.upload(machine, report("hpr", NAMES, found[name], cut, machine=machine), f"{name}.hpr")
    work = [spell(at(key), 600, site=key, operator=3) for key in (1, 2, 4)]
    described = (
        found["elm"],
        found["oak"],
        an_object(4, None, "loose-job"),
        operator(3, "north-driver"),
    )
    site.upload("north-machine", report("mom", *described, *work, machine="north-machine"))
    for seed, (user, name) in enumerate((("elm-user", "elm.pin"), ("north-owner", "north.pin"))):
        browser = Visitor(site.url)
        browser.sign_in(site.keys[user])
        chosen = {"to": "machine:north-machine", "files": [(name, generate("pin", seed=seed))]}
        browser.press(browser.press(browser.open("/send"), "Check", **chosen), "Send to")
        browser.close()
    Figures(site).settle()
    return site


def text_of(reply):
    if not reply.content.startswith(b"PK"):
        return reply.text
    archive = zipfile.ZipFile(io.BytesIO(reply.content))
    return " ".join(name + archive.read(name).decode() for name in archive.namelist())


def crawl(site, browser):
    """Return each address that links lead to, with the text of its page or download."""
    texts, waiting = {}, {"/console/"}
    while waiting:
        address = waiting.pop()
        page = browser.open(site.origin + address)
        assert page.status == 200, address
        texts[address] = text_of(page.reply)
        links = (each.partition("#")[0] for each in page.tree.xpath("//a/@href"))
        waiting |= {each for each in links if each and each not in texts}
    return texts


def words_in(texts):
    return {word for word in ALL_WORDS for text in texts if word in text}


@pytest.mark.parametrize("user", WORDS)
def test_links_lead_to_all_that_is_theirs_and_to_nothing_else(site, visit, user):
    assert words_in(crawl(site, visit(site, site.keys[user])).values()) == WORDS[user]


def test_addresses_that_an_admin_sees_show_a_company_nothing_more(site, visit):
    seen = crawl(site, visit(site, site.owner_key))
    assert words_in(seen.values()) == ALL_WORDS
    for user in ("elm-user", "oak-user"):
        browser = visit(site, site.keys[user])
        for address in seen:
            text = text_of(browser.open(site.origin + address).reply)
            typed = words_in(value for _, value in parse_qsl(urlsplit(address).query))
            assert words_in([text]) - typed <= WORDS[user], (user, address)


def test_a_company_has_no_page_or_form_of_an_owner(site, visit):
    browser = visit(site, site.keys["elm-user"])
    for path in {*PAGES, *FORMS} - {"/", "/files"}:
        if path == "/job/share" or not path.startswith(COMPANY_PATHS):
            page = browser.open(path) if path in PAGES else browser.post(path)
            assert page.status == 403 and "owners and admins" in page.error, path
