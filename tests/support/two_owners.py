"""Two competing machine owners on one server, driven by commands."""

from stanford_api.messages.generator import Site, generate
from tests.support.installation import entries


def with_two_owners(site):
    """Add the users north and south, and return the site. Their keys are in `site.keys`."""
    site.keys = {name: site.add_user(name) for name in ("north", "south")}
    return site


def job(user_id="job", business_id=None, *, machine="H1", kind="hpr", seed=0, **more):
    """A report with one object."""
    keyed = {name: more.pop(name) for name in ("machine_key", "created") if name in more}
    sites = [Site(user_id, business_id, **more)]
    return generate(kind, machine=machine, sites=sites, seed=seed, **keyed)


def listed(site, key, kind="hpr"):
    return entries(site.api(key).get(f"/{kind}"))


def imported(site, report, *flags, check=True):
    path = site.folder / "report"
    path.write_bytes(report)
    return site.run("import", path, *flags, check=check)


def stored_under(site):
    """Each stored file's machine, by its id."""
    return {each["id"]: each["machine_id"] for each in site.run("files", "list", "--json").json()}
