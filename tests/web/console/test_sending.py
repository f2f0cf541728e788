import threading
from datetime import timedelta

import pytest
from sqlalchemy import update

from stanford_api.common.times import now
from stanford_api.inbox.handover import begin_handover, end_handover
from stanford_api.maintenance.expiry import clear_expired
from stanford_api.messages.generator import Site, generate
from stanford_api.storage.tables.console import console_drafts
from tests.support.installation import entries

PIN = generate("pin")


def check(browser, to, body=PIN):
    return browser.press(browser.open("/send"), "Check", to=to, files=[("a.xml", body)])


def recipients(page):
    return page.texts("//ul[@aria-label='Machines that will get it']/li")


def test_a_checked_instruction_is_confirmed_once_on_another_replica(install, stack, new_owner):
    first = install(**stack(migrated=True)).start()
    shared = {name: value for name, value in first.settings.items() if name != "port"}
    if "database_url" in shared:
        del shared["data_dir"]
    second, owner = install(**shared).start(), new_owner(first)
    page = check(owner.browser, "all")
    assert recipients(page) == [owner.machine, owner.other_machine]
    assert first.inbox(owner.machine) == []
    _, url, fields = page.form("Send to")
    assert (
        "Sent to 2" in owner.browser.http.post(url.replace(first.url, second.url), data=fields).text
    )
    (item,) = entries(first.machine(owner.machine).get("/inbox"))
    first.machine(owner.machine).delete(f"/inbox/{item}")
    repeated = owner.browser.press(page, "Send to")
    assert "sent already" in repeated.notice and "Delivered to 1 of 2" in repeated.text
    assert (first.inbox(owner.machine), first.inbox(owner.other_machine)) == ([], [PIN])


def test_confirming_asks_again_when_the_machines_have_changed(site, owner):
    page = check(owner.browser, "all")
    site.add_machine("late", "--owner", owner.name)
    again = owner.browser.press(page, "Send to")
    assert again.status == 409 and "late" in recipients(again)
    assert site.inbox(owner.machine) == []
    assert owner.browser.press(again, "Send to").notice == "Sent to 3 machines."


def test_a_bad_instruction_gives_its_reason_and_keeps_the_choice(owner):
    page = check(owner.browser, f"machine:{owner.other_machine}", PIN[:2000])
    assert page.status == 400 and "truncated" in page.error
    assert page.form("Check")[2]["to"] == [f"machine:{owner.other_machine}"]


def test_an_object_instruction_is_steered_to_one_machine_without_a_new_upload(site, owner):
    oin = generate("oin", sites=[Site("Hill", "5")])
    page = check(owner.browser, "all", oin)
    assert "one machine at a time" in page.text and "Object Hill" in page.text
    page = owner.browser.press(page, "Update", to=f"machine:{owner.machine}")
    owner.browser.press(page, "Send to")
    assert (site.inbox(owner.machine), site.inbox(owner.other_machine)) == ([oin], [])


def test_a_file_that_already_waits_is_not_queued_twice(site, owner):
    browser, one = owner.browser, f"machine:{owner.machine}"
    browser.press(check(browser, one), "Send to")
    assert "not sent again" in browser.press(check(browser, one), "Send to").notice
    notice = browser.press(check(browser, "all"), "Send to").notice
    assert notice == "Sent to 1 machine. 1 machine had the same file waiting already."
    assert site.inbox(owner.machine) == [PIN]


def test_a_waiting_instruction_is_withdrawn_and_a_delivered_one_is_not(site, owner):
    browser = owner.browser
    page = browser.press(check(browser, "all"), "Send to")
    item = page.reply.url.params["id"]
    site.machine(owner.machine).delete(f"/inbox/{item}")
    late = browser.post("/instruction/withdraw", {"id": item}, machine=owner.machine)
    assert "no longer waiting" in late.error
    page = browser.press(page, "Yes, withdraw all")
    assert page.texts("//td[@data-label='State']") == ["Delivered", "Withdrawn"]
    assert site.inbox(owner.other_machine) == []


def test_cancelled_and_forgotten_instructions_leave_no_bytes_behind(install, new_owner):
    site = install().start()
    browser = new_owner(site).browser
    cancelled, forgotten = check(browser, "all"), check(browser, "all")
    browser.press(cancelled, "Cancel")
    assert browser.press(cancelled, "Send to").status == 404
    site.run("verify")
    with site.open_store() as store:
        with store.database.write() as connection:
            connection.execute(update(console_drafts).values(expires_at=now() - timedelta(1)))
        assert "no longer waiting" in browser.press(forgotten, "Send to").error
        clear_expired(store, threading.Event())
    assert list(site.settings["data_dir"].glob("blobs/**/*.gz")) == []


def test_several_files_go_together_with_products_before_their_object(site, owner):
    browser, oin = owner.browser, generate("oin")
    files = [("a.oin", oin), ("b.pin", PIN)]
    page = browser.press(browser.open("/send"), "Check", to=f"machine:{owner.machine}", files=files)
    assert "Nothing collects" not in page.text
    assert browser.press(page, "Send to").notice.startswith("2 instructions")
    assert site.inbox(owner.machine) == [PIN, oin]
    bad = browser.press(browser.open("/send"), "Check", to="all", files=[*files, ("c.txt", b"c")])
    assert bad.error.startswith("c.txt: ")


def test_a_machine_that_nothing_can_reach_is_warned_of(admin):
    admin.post("/files/upload", files={"file": ("a", generate("mom", machine="keyless"))})
    page = check(admin, "machine:keyless")
    assert "Nothing collects instructions for this machine" in page.text
    assert "Nothing collects" in admin.press(page, "Send to").text


@pytest.mark.parametrize(
    ("state", "reason", "shown", "explained"),
    [
        ("handed_over", None, "Handed over", "handed over for 1"),
        ("refused", "It answered <b>400</b>", "RefusedIt answered <b>400</b>.", "0 of 1"),
        ("uncertain", "No answer came", "UncertainNo answer came.", "send it again"),
    ],
)
def test_an_instruction_that_was_passed_on_shows_what_came_of_it(
    site, owner, state, reason, shown, explained
):
    browser = owner.browser
    sent = browser.press(check(browser, f"machine:{owner.machine}"), "Send to")
    item = sent.reply.url.params["id"]
    with site.open_store() as store:
        begin_handover(store, owner.machine, item)
        end_handover(store, owner.machine, item, state, reason, actor="source:cloud")
    page = browser.open("/instruction", id=item)
    assert explained in page.text and "Withdraw" not in page.text
    for each in (page, browser.open("/send")):
        assert each.texts("//td[@data-label='State']") == [shown]
    assert browser.open(browser.open("/audit", event="pass-on").link_in("tbody")).url == page.url
