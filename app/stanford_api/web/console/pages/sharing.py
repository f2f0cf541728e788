"""Sharing a job with a company: choose, see what it will get, and confirm."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request, Response

from stanford_api.common.text import counted
from stanford_api.errors import InvalidInput, NotFound
from stanford_api.messages.types import INSTRUCTION_TYPES
from stanford_api.production.harvest_jobs import Job
from stanford_api.reports import choices
from stanford_api.reports.job_sharing import PRODUCTION_TYPES, ShareRequest, share_job
from stanford_api.web.console.dependencies import Field, Owner
from stanford_api.web.console.pages.jobs import ChosenJob
from stanford_api.web.console.routing import console_router, errors_on_page, redirect
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()


@dataclass(frozen=True)
class Choice:
    """What the owner has chosen on the form."""

    company: str = ""
    """A known company, as `user:BusinessID`. Otherwise `name` and `organisation` add one."""
    name: str = ""
    organisation: str = ""
    what: str = ""
    monitoring: bool = False
    send: bool = False

    def request_for(self, job: Job) -> ShareRequest:
        # An object whose reports have expired can no longer be assigned.
        object_ids = [each.id for each in job.tallies]
        types = [*PRODUCTION_TYPES]
        types += ["mom"] if self.monitoring else []
        types += INSTRUCTION_TYPES if self.send else []
        types = [] if self.what == "figures" else types
        if ":" in self.company:
            user, _, business_id = self.company.partition(":")
            return ShareRequest(object_ids, business_id, user, file_types=types)
        name, business_id = self.name.strip(), job.business_id or self.organisation.strip()
        if not name or not business_id:
            raise InvalidInput("Give the company's name and its BusinessID")
        # "Skog A/S" is a fine name for a company, but a user's name cannot hold these.
        user = name.translate(str.maketrans("", "", ":/@"))
        return ShareRequest(object_ids, business_id, user, name, types)


Chosen = Annotated[Choice, Depends()]


@router.get("/job/share")
def share_page(
    request: Request, store: TheStore, user: Owner, job: ChosenJob, choice: Chosen
) -> Response:
    if not job.is_managed:
        raise NotFound("There is no such job", code="unknown_object")
    wanted = preview = None
    if choice.what:
        with errors_on_page(request):
            wanted = choice.request_for(job)
            preview = share_job(store, user, wanted, dry_run=True)
    companies = [
        (business_id, name)
        for business_id, users in choices.organisations(store, user).items()
        for name in users
        if job.business_id in (None, business_id)
    ]
    return render(
        request, "share.html", job=job, wanted=wanted, preview=preview, companies=companies
    )


@router.post("/job/share")
def share(
    request: Request,
    store: TheStore,
    user: Owner,
    job: ChosenJob,
    choice: Chosen,
    shown: Field = "",
) -> Response:
    wanted = choice.request_for(job)
    shared = share_job(store, user, wanted, confirmed=shown)
    files = counted(sum(shared.files.values()), "new file")
    what = f"the figures of {job.name}" + (f", and {files}" if shared.files else "")
    notice = Notice(f"{shared.user} now gets {what}.", key=shared.key)
    if shared.key:
        return redirect(request, notice, "/key", user=shared.user, job=job.id)
    return redirect(request, notice, "/job", id=job.id)
