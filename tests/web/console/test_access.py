import json

from stanford_api.messages.generator import Site, generate
from tests.support.installation import entries
from tests.support.production import Figures


def test_a_user_is_added_granted_narrowed_rotated_and_removed(site, owner):
    browser = owner.browser
    file_id = site.upload(
        owner.machine, generate("mom", machine=owner.machine, sites=[Site("A", "5")])
    )
    added = browser.press(browser.open("/access/users"), "Add user", name="mill")
    form = browser.open(added.link("Next: grant"))
    table = browser.press(
        form, "Grant", machine=owner.machine, organisation="5", types=["mom", "hpr"]
    )
    assert entries(site.api(added.key).get("/MOM")) == [file_id]
    table = browser.press(table, "Yes, revoke", types="mom")
    assert table.texts("//tbody//abbr") == ["hpr"]
    assert entries(site.api(added.key).get("/MOM")) == []
    user_page = table.link("mill@")
    rotated = browser.press(browser.open(user_page), "Yes, replace it", overlap="1")
    assert [site.api(page.key).get("/MOM").status_code for page in (added, rotated)] == [200, 200]
    assert "has been removed" in browser.press(browser.open(user_page), "Yes, remove").notice
    assert browser.open(user_page).status == 404


def test_a_failed_grant_keeps_what_was_typed(owner):
    browser = owner.browser
    browser.post("/access/users", name="mill")
    typed = {
        "user": [f"mill@{owner.name}"],
        "machine": [owner.other_machine],
        "organisation": ['"5'],
        "types": ["hpr", "pin"],
        "from": ["2030-02-02"],
        "until": ["2030-01-01"],
    }
    page = browser.press(browser.open("/access/grant"), "Grant", **typed)
    assert page.status == 400 and "must begin before it ends" in page.error
    assert typed.items() <= page.form("Grant")[2].items()
    assert "not both" in browser.press(page, "Grant", every_organisation="1").error
    granted = browser.press(page, "Grant", until="2030-02-02")
    assert "until 2030-02-03T00:00:00Z" in granted.notice and "Not begun" in granted.text


def test_revoking_a_row_says_when_a_wider_one_remains(site, owner):
    site.add_user("hub")
    site.grant("hub", owner.machine, "5", "hpr")
    site.grant("hub", "*", "5", "hpr")
    page = owner.browser.press(owner.browser.open("/access", user="hub"), "Yes, revoke")
    assert "hub still has hpr for 5 on every machine" in page.notice
    assert page.texts("//td[@class='act']") == ["Set by an admin"]


def test_only_an_admin_adds_admins_and_machines(owner):
    assert owner.browser.post("/access/users", name="boss", is_admin="1").status == 403
    assert owner.browser.post("/access/machines", id="mine").status == 403
    assert "an admin adds machines" in owner.browser.open("/access/machines").text


def test_an_admin_adds_a_machine_hands_it_over_and_removes_it(site, admin, owner):
    added = admin.press(admin.open("/access/machines"), "Add machine", id=" New 1 ")
    assert entries(site.client(added.key).get("/Machine/v1/New 1/inbox")) == []
    twice = admin.press(admin.open("/access/machines"), "Add machine", id="New 1", owner=owner.name)
    assert twice.status == 409 and twice.form("Add machine")[2]["owner"] == [owner.name]
    preview = admin.press(admin.open(added.link("Go to")), "Change owner", owner=owner.name)
    assert "New 1" not in owner.browser.open("/").text
    page = admin.press(preview, "Set the owner")
    assert "New 1" in owner.browser.open("/").text
    site.api().post("/PIN/New 1", content=generate("pin")).raise_for_status()
    refusal = admin.press(page, "Yes, remove")
    assert "1 undelivered instruction" in refusal.error
    admin.press(refusal, "Yes, remove", force="1")
    assert "New 1" not in [m["id"] for m in json.loads(site.run("machine", "list", "--json").out)]


def test_a_sale_is_shown_beforehand_and_drops_instructions_only_if_told_to(site, admin, new_owner):
    seller, buyer = new_owner(site), new_owner(site)
    site.api().post(f"/PIN/{seller.machine}", content=generate("pin")).raise_for_status()
    preview = admin.open("/machine/owner", id=seller.machine, owner=buyer.name)
    assert "Instruction is dropped" in preview.text and "Its key ends" in preview.text
    refusal = admin.press(preview, "Set the owner")
    assert refusal.status == 409 and seller.machine in seller.browser.open("/").text
    assert "pair its cab again" in admin.press(refusal, "Set the owner", force="1").notice
    assert seller.machine in buyer.browser.open("/").text


def test_a_grant_can_be_for_figures_only(site, owner):
    browser = owner.browser
    site.upload(owner.machine, generate("hpr", machine=owner.machine, sites=[Site("A", "5")]))
    added = browser.post("/access/users", name="mill")
    form = browser.open(added.link("Next: grant"))
    right = {"machine": owner.machine, "organisation": "5", "types": "hpr", "figures_only": "1"}
    assert "Figures only" in browser.press(form, "Grant", **right).text
    assert entries(site.api(added.key).get("/HPR")) == []
    assert Figures(site, added.key).items("/stems")


def test_names_for_machines_and_organisations_replace_their_ids(site, owner):
    browser = owner.browser
    site.upload(owner.machine, generate("mom", machine=owner.machine, sites=[Site("A", "5")]))
    browser.press(browser.open("/machine", id=owner.machine), "Rename", name="Big Red")
    browser.press(browser.open("/access/organisations"), "Save", name="Elm Energy")
    listed = browser.open("/files")
    assert listed.texts("//td[@data-label='Machine']") == [f"Big Red {owner.machine}"]
    assert listed.texts("//td[@data-label='For']") == ["Elm Energy"]
