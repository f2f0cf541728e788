"""The access table."""

from stanford_api.access import grants
from stanford_api.access.grants import Grant
from stanford_api.access.rights import ANY
from stanford_api.access.users import list_users
from stanford_api.common.times import now
from stanford_api.errors import InvalidInput
from stanford_api.reports import choices
from stanford_api.web.console.visit import Action, Done, Notice, Page, Section, Visit, day_start


def rights_page(visit: Visit) -> Page:
    store, user = visit.store, visit.user
    name, machine_id = visit.query.get("user"), visit.query.get("machine")
    table = visit.paged(
        lambda limit, offset: grants.list_grants(
            store, user, user=name, machine_id=machine_id, limit=limit, offset=offset
        )
    )
    return Page(
        "rights.html",
        grants=table,
        now=now(),
        user_names=[each.name for each in list_users(store, user)],
        machine_ids=choices.machine_ids(store, user),
    )


def grant_page(visit: Visit) -> Page:
    store, user = visit.store, visit.user
    others = (each for each in list_users(store, user) if each.name != user.name)
    return Page(
        "grant.html",
        user_names=[each.name for each in others if not each.is_admin],
        machine_ids=choices.machine_ids(store, user),
        organisations=choices.organisations(store, user),
    )


def grant(visit: Visit) -> Done:
    form = visit.form
    business_id = form.get("organisation").strip()
    if form.get("every_organisation"):
        if business_id not in ("", ANY):
            raise InvalidInput("Name one organisation or tick every organisation, not both")
        business_id = ANY
    elif not business_id:
        raise InvalidInput("Name the organisation, or tick every organisation")
    if not form.all("types"):
        raise InvalidInput("Tick at least one file type")
    period = day_start(form.get("from")), day_start(form.get("until"), days_later=1)
    wanted = Grant(form.get("user"), form.get("machine"), business_id, form.all("types"), *period)
    given = grants.grant(visit.store, visit.user, wanted)
    notice = Notice(f"{given.user} now has {given.describe()}.")
    return Done(visit.url("/access", user=given.user), notice)


def revoke(visit: Visit) -> Done:
    form = visit.form
    row = Grant(form.get("user"), form.get("machine"), form.get("organisation"), form.all("types"))
    wider = grants.revoke(visit.store, visit.user, row, exact=True)
    is_beyond_owner = row.machine_id == ANY and not visit.user.is_admin
    text = "Only an admin can revoke that." if is_beyond_owner else f"Revoked: {row.describe()}."
    still = [f"{each.user} still has {each.describe()}." for each in wider]
    return Done(visit.keeping_query("/access"), Notice(text, still, "warn" if still else "good"))


SECTION = Section(
    {"/access": rights_page, "/access/grant": grant_page},
    {"/access/grant": Action(grant, grant_page), "/access/revoke": Action(revoke, rights_page)},
)
