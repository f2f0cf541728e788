"""Jobs: their list, the page of each, and its downloads."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

from fastapi import Depends, Request, Response

from stanford_api.access.actors import User
from stanford_api.cab.queue import sending_states
from stanford_api.production import exports, harvest_jobs, job_figures
from stanford_api.production.harvest_jobs import Job, JobObject, JobQuery
from stanford_api.production.overview import UNKNOWN_SPECIES, stem_positions
from stanford_api.production.queue import count_pending
from stanford_api.production.selection import Selection
from stanford_api.reports import catalog
from stanford_api.reports.catalog import FileQuery
from stanford_api.reports.job_sharing import users_of
from stanford_api.reports.sharing_notes import files_left_out
from stanford_api.storage.store import Store
from stanford_api.web.console import charts, stem_map
from stanford_api.web.console.attachments import attachment_response
from stanford_api.web.console.dependencies import Filter, Id, Paging, SignedIn
from stanford_api.web.console.routing import console_router
from stanford_api.web.console.stem_map import StemMap
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()

_FILES_SHOWN = 10
# At this scale the stems of one site run together.
_WIDE_SCALE_METRES = 1000


def _job(store: TheStore, user: SignedIn, object_id: Id = "") -> Job:
    return harvest_jobs.find_job(store, user, object_id)


ChosenJob = Annotated[Job, Depends(_job)]


def files_of(job: Job) -> FileQuery:
    return FileQuery(object_ids=job.object_ids, fetchable=not job.is_managed)


@router.get("/jobs")
def jobs_page(
    request: Request,
    store: TheStore,
    user: SignedIn,
    paging: Paging,
    find: str = "",
    machine: Filter = None,
    show: Filter = None,
) -> Response:
    query = JobQuery(machine, find, only_gaps=show == "gaps", only_unassigned=show == "unassigned")
    jobs = paging.fetch(harvest_jobs.list_jobs, store, user, query)
    totals = job_figures.totals_of(store, user, jobs.rows)
    return render(
        request, "jobs.html", jobs=jobs, totals=totals, pending=count_pending(store, user)
    )


@router.get("/job")
def job_page(
    request: Request,
    store: TheStore,
    user: SignedIn,
    job: ChosenJob,
    paging: Paging,
    site: Filter = None,
) -> Response:
    # Counted first, so that a page with figures still to come always says so.
    pending = count_pending(store, user)
    # The database adds a large job up while Python draws it, which takes about as long.
    with ThreadPoolExecutor(1, "job-figures") as thread:
        adding_up = thread.submit(job_figures.figures_of, store, user, job)
        sites, shown, drawn = _map(store, user, job.objects, site)
    sums = adding_up.result()
    audience = users_of(store, user, job.object_ids) if job.is_managed else {}
    files = paging.fetch(catalog.list_files, store, user, files_of(job), size=_FILES_SHOWN)
    left_out = []
    if job.business_id and any(audience.values()):
        left_out = files_left_out(store, user, job.object_ids, job.business_id)
    return render(
        request,
        "job.html",
        job=job,
        sums=sums,
        map=drawn,
        sites=sites,
        site=shown,
        colours=charts.colours(each["species"] or UNKNOWN_SPECIES for each in sums.by_species),
        audience=audience,
        left_out=left_out,
        files=files,
        sending=sending_states(store, [each.id for each in files.rows if job.is_managed]),
        pending=pending,
    )


@router.get("/job/workbook")
def download_workbook(store: TheStore, user: SignedIn, job: ChosenJob) -> Response:
    export = exports.export_workbook(store, user, job.selection)
    return attachment_response(export.chunks, export.media_type, f"{job.name}.xlsx")


@router.get("/job/geojson")
def download_stems(store: TheStore, user: SignedIn, job: ChosenJob) -> Response:
    export = exports.export_rows(store, user, "stems", "geojson", job.selection)
    return attachment_response(export.chunks, export.media_type, f"{job.name}.geojson")


def _map(
    store: Store, user: User, objects: Sequence[JobObject], wanted: str | None
) -> tuple[list[JobObject], JobObject | None, StemMap | None]:
    """Return the objects that have positions, the one to show or None for all, and the map.

    A contract can span sites that lie far apart. Then the largest is shown first.
    """
    stems = {o.id: stem_positions(store, user, Selection(object_ids=[o.id])) for o in objects}
    sites = sorted((each for each in objects if stems[each.id]), key=lambda o: -len(stems[o.id]))
    shown = next((each for each in sites if each.id == wanted), None)
    if shown is None:
        whole = stem_map.draw([stem for own in stems.values() for stem in own])
        if whole is None or wanted or len(sites) == 1 or whole.scale_metres < _WIDE_SCALE_METRES:
            return sites, None, whole
        shown = sites[0]
    return sites, shown, stem_map.draw(stems[shown.id])
