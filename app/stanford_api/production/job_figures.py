"""What a job adds up to: in all, and by object, species and product."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from stanford_api.access.actors import User
from stanford_api.production.harvest_jobs import Job
from stanford_api.production.periods import Figures, add_up, volume_of
from stanford_api.production.selection import Selection
from stanford_api.production.summary import summarise
from stanford_api.storage.store import Store


@dataclass(frozen=True)
class JobFigures:
    total: Figures
    by_object: dict[str, Figures]
    by_species: list[Figures]
    by_product: list[Figures]
    forwarded_share: float | None
    """Forwarded over harvested, both under bark or both over bark. None if either is unknown."""


def totals_of(store: Store, user: User, jobs: Sequence[Job]) -> dict[str, Figures]:
    """Return each job's totals, by its id."""
    wanted = Selection(object_ids=[each for job in jobs for each in job.object_ids])
    of_object = {each["object_id"]: each for each in summarise(store, user, ["object_id"], wanted)}
    return {
        job.id: add_up(of_object[each] for each in job.object_ids if each in of_object)
        for job in jobs
    }


def figures_of(store: Store, user: User, job: Job) -> JobFigures:
    parts = summarise(store, user, ["object_id", "species"], job.selection)
    # A load of two species is in two parts, so objects with loads are added up again, whole.
    with_loads = {each["object_id"] for each in parts if each["loads"]}
    forwarded = Selection(object_ids=list(with_loads))
    forwarders = summarise(store, user, ["object_id"], forwarded) if with_loads else []
    items = forwarders + [each for each in parts if each["object_id"] not in with_loads]
    products = summarise(store, user, ["species", "product"], job.selection, logs_only=True)
    of_object: defaultdict[str, list[Figures]] = defaultdict(list)
    for each in items:
        of_object[each["object_id"]].append(each)
    total = add_up(items)
    return JobFigures(
        total=total,
        by_object={object_id: add_up(own) for object_id, own in of_object.items()},
        by_species=_by_name([each for each in parts if each["stems"]], "species"),
        by_product=_by_name(products, "species", "product"),
        forwarded_share=_forwarded_share(total, forwarders),
    )


def _by_name(items: Sequence[Figures], *fields: str) -> list[Figures]:
    """Merge what reads the same, the largest first. Two machines give one species two UserIDs."""
    groups: defaultdict[tuple[str | None, ...], list[Figures]] = defaultdict(list)
    for each in items:
        groups[tuple(each[field] or each[f"{field}_user_id"] for field in fields)].append(each)
    merged = [dict(zip(fields, key, strict=True)) | add_up(own) for key, own in groups.items()]
    return sorted(merged, key=volume_of, reverse=True)


def _forwarded_share(total: Figures, forwarders: Sequence[Figures]) -> float | None:
    # A felled stem may have been cut into logs by another machine, or skidded whole.
    if not forwarders or (total["felled_m3sub"] and total["m3sub"]):
        return None
    harvest = {"load_m3sub": total["m3sub"] or total["felled_m3sub"], "load_m3sob": total["m3sob"]}
    for name, harvested in harvest.items():
        if harvested and all(each[name] for each in forwarders):
            return float(total[name] / harvested)
    return None
