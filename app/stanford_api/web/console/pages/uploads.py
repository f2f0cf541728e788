"""Reports that a person brings, and the files that were refused."""

from stanford_api import audit
from stanford_api.access.actors import require_machine
from stanford_api.common.text import counted
from stanford_api.errors import InvalidInput
from stanford_api.messages.archives.upload import original_name
from stanford_api.reports import choices, intake, refusals
from stanford_api.reports.intake import Receipt
from stanford_api.reports.origin import Origin
from stanford_api.reports.refusals import Refusal
from stanford_api.web.console.visit import Action, Done, Notice, Page, Section, Visit
from stanford_api.web.console.wording import sentence

_MAX_EXPLAINED = 50


def upload_page(visit: Visit) -> Page:
    return Page("upload.html", machine_ids=choices.machine_ids(visit.store, visit.user))


def upload(visit: Visit) -> Done:
    origin = _origin(visit)
    if not visit.form.files:
        raise InvalidInput("Choose at least one file")
    total = Receipt()
    for file in visit.form.files:
        # Whoever uploads has the file and reads the reason, so it need not join the refused list.
        receipt = intake.take_in(visit.store, file, origin, keep_refused=False)
        total.accepted.extend(receipt.accepted)
        for each in receipt.refused:
            total.refused.append(Refusal(each.name or original_name(file.name), each.error))
            detail = f"{each.error.code} in the console"
            event = audit.Event(
                "refuse", origin.actor, origin.machine_id, None, detail, visit.user.id
            )
            visit.services.activity.note(event)
    page = "/files/upload" if total.refused else "/files"
    return Done(visit.url(page, machine=origin.machine_id), _notice(total))


def refused_page(visit: Visit) -> Page:
    store, user = visit.store, visit.user
    refused = visit.paged(
        lambda limit, offset: refusals.list_refused(store, user, limit=limit, offset=offset)
    )
    return Page("refused.html", refused=refused)


def retry(visit: Visit) -> Done:
    rejection = refusals.find_refused(visit.store, visit.user, visit.form.get("id"))
    origin = rejection.origin(visit.user, visit.form.get("machine").strip() or None)
    receipt = intake.retry(visit.store, rejection, origin)
    return Done(visit.keeping_query("/files/refused"), _notice(receipt))


def dismiss(visit: Visit) -> Done:
    refusals.dismiss(visit.store, visit.user, visit.form.get("id"))
    return Done(visit.keeping_query("/files/refused"), Notice("The refused file is gone."))


def _origin(visit: Visit) -> Origin:
    if machine_id := visit.form.get("machine"):
        with visit.store.database.read() as connection:
            require_machine(connection, visit.user, machine_id)
        return Origin(visit.user.name, machine_id, is_certain=True)
    if not visit.user.is_admin:
        raise InvalidInput("Choose the machine that wrote the files")
    return Origin(visit.user.name)


def _notice(receipt: Receipt) -> Notice:
    new = sum(report.is_new for report in receipt.accepted)
    counts = (
        (new, "taken in"),
        (len(receipt.accepted) - new, "here already"),
        (len(receipt.refused), "refused"),
    )
    text = ", ".join(f"{counted(count, 'file')} {what}" for count, what in counts if count)
    reasons = [
        sentence(f"{each.name}: {each.error}" if each.name else each.error.message)
        for each in receipt.refused[:_MAX_EXPLAINED]
    ]
    return Notice(sentence(text), reasons, "warn" if receipt.refused else "good")


SECTION = Section(
    {"/files/upload": upload_page, "/files/refused": refused_page},
    {
        "/files/upload": Action(
            upload, upload_page, lambda settings: settings.max_report_size, parses_files=True
        ),
        "/files/refused/retry": Action(retry, refused_page, parses_files=True),
        "/files/refused/dismiss": Action(dismiss, refused_page),
    },
)
