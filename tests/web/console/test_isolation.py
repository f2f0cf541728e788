"""An owner gets nothing of another's beyond what a grant gives."""

import pytest

from stanford_api.messages.generator import Site, generate
from tests.support.browser import DOWNLOADS, FORMS, PAGES
from tests.support.installation import entries

MARKUP = '<img src=x onerror="a()">&+ ?#%41'
SHOWN = set(PAGES) - {*DOWNLOADS, "/machine/owner", "/source"}


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    return install_for_module(**stack(migrated=True)).start()


def fill(site, owner, word, machine):
    """Give the owner one of everything, all named `word`. Returns the query for each path."""
    browser = owner.browser
    site.add_machine(machine, "--owner", owner.name)
    sites = [Site(word, None, 1, word, word, numbers=[1, 3])]
    report = generate("fpr", machine=machine, sites=sites)
    file_id = site.upload(machine, report, name=word)
    site.machine(machine).post("/files", content=report[:900])
    assert browser.post("/access/users", name=word).key
    user = f"{word}@{owner.name}"
    right = {"user": user, "machine": machine, "organisation": word, "types": "*"}
    assert browser.post("/access/grant", **right).notice
    preview = browser.press(browser.open("/objects", machine=machine), "Assign", organisation=word)
    browser.press(preview, "Assign to")
    to, pin = f"machine:{machine}", [(word, generate("pin"))]
    sent = browser.press(browser.press(browser.open("/send"), "Check", to=to, files=pin), "Send to")
    draft = browser.press(browser.open("/send"), "Check", to=to, files=pin)
    job = {"id": preview.reply.url.params["id"]}
    return {
        "/file": {"id": file_id},
        "/job": job,
        "/job/share": job,
        "/machine": {"id": machine},
        "/machine/calibrations": {"id": machine, "organisation": word},
        "/pair": {"machine": machine},
        "/user": {"name": user},
        "/objects/assign": dict(preview.reply.url.params),
        "/instruction": {"id": sent.reply.url.params["id"]},
        "/send/confirm": {"draft": draft.reply.url.params["draft"], "to": to},
    }


def test_an_owner_sees_and_changes_nothing_of_another(site, new_owner):
    victim, other = new_owner(site), new_owner(site)
    machine = "secret-machine"
    queries = fill(site, victim, "secret", machine)
    site.grant(other.name, machine, "another-organisation", "hpr,fpr")
    for path in PAGES:
        # Its grant lets it know of the machine, and of nothing on it.
        assert "secret" not in other.browser.open(path).reply.text.replace(machine, ""), path
    for path in ("/files", "/jobs", "/objects", "/access", "/send"):
        assert not other.browser.open(path, machine=machine).tree.xpath("//tbody | //article")
    assert other.browser.open("/files", seen_by=queries["/user"]["name"]).status == 404
    downloads = dict.fromkeys(("/job/workbook", "/job/geojson"), queries["/job"])
    downloads |= {"/file/download": queries["/file"], "/files/zip": {"job": queries["/job"]["id"]}}
    for path, query in (queries | downloads).items():
        assert victim.browser.http.get(victim.browser.root + path, params=query).is_success
        assert other.browser.open(path, **query).status == 404, path

    def field_of(path, button):
        return victim.browser.open(path).form(button)[2]["id"]

    right = {"machine": machine, "organisation": "secret", "types": "*"}
    refused = {"id": field_of("/files/refused", "Try again")}
    attempts = {
        "/files/upload": ({}, {"machine": machine, "files": {"file": ("a", b"a")}}),
        "/files/refused/retry": ({}, refused),
        "/files/refused/dismiss": ({}, refused),
        "/objects/assign": (queries["/objects/assign"], {}),
        "/objects/assignments/remove": ({}, {"id": field_of("/objects/assignments", "Yes")}),
        "/access/grant": ({}, right | {"user": other.name}),
        "/access/revoke": ({}, right | {"user": queries["/user"]["name"]}),
        "/job/share": (queries["/job"] | {"name": "mine", "organisation": "secret"}, {}),
        "/pair": (queries["/pair"], {}),
        "/forwarding/resend": ({}, {"machine": machine}),
        "/send/confirm": (queries["/send/confirm"], {}),
        "/instruction/withdraw": (queries["/instruction"], {"machine": machine}),
    }
    for path in FORMS:
        if (page := path.rpartition("/")[0]) in ("/user", "/machine", "/file"):
            attempts[path] = (
                queries[page] | {"organisation": "5"},
                {"machine": other.machine, "force": "1"},
            )

    def changes():
        trail = victim.browser.open("/audit", text="secret").texts("//tbody/tr")
        return [row for row in trail if "fetched" not in row and "xport" not in row]

    before = changes()
    for path, (query, fields) in attempts.items():
        page = other.browser.post(path, query, **fields)
        assert page.status in (403, 404) and "out of date" not in page.error, path
    other.browser.post("/send/cancel", queries["/send/confirm"])
    assert victim.browser.open("/send/confirm", **queries["/send/confirm"]).status == 200
    assert changes() == before != []

    pin = [("all.pin", generate("pin", seed=2))]
    check = other.browser.press(other.browser.open("/send"), "Check", to="all", files=pin)
    assert other.browser.press(check, "Send to").notice == "Sent to 2 machines."
    assert len(entries(site.machine(machine).get("/inbox"))) == 1


def test_names_with_markup_and_slashes_stay_text_and_their_links_work(site, new_owner):
    owner, machine = new_owner(site), f"../{MARKUP}/x"
    queries = fill(site, owner, MARKUP, machine)
    browser, showing = owner.browser, set()
    for path in SHOWN:
        page = browser.open(path, **queries.get(path, {}))
        assert page.status == 200 and not page.tree.xpath("//img | //@onerror"), path
        showing |= {path} if MARKUP in page.text else set()
    assert showing == SHOWN - {"/forwarding", "/sources"}
    links = browser.open("/").tree.xpath("//table[@aria-label='Machines']//th/a/@href")
    assert any(machine in browser.open(site.origin + each).text for each in links)
    assert browser.press(browser.open("/access"), "Yes, revoke").notice.startswith("Revoked")


def test_nonsense_in_any_parameter_is_never_a_server_error(site, new_owner):
    browser = new_owner(site).browser
    for names, nonsense in (
        (
            "id name machine user state show draft done to text find site job object company what",
            "\0",
        ),
        ("page before", "9" * 15),
        ("from until since", "9999-12-31"),
    ):
        for path in PAGES:
            page = browser.open(path, **dict.fromkeys(names.split(), nonsense))
            assert page.status < 500, (path, names)
