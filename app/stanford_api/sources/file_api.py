"""One round with another File API server: instructions out, reports and sync times in."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import update

from stanford_api.clients.errors import ClientError
from stanford_api.clients.stanford import StanfordClient, listing
from stanford_api.clients.stanford.replies import is_not_offered
from stanford_api.common.times import now
from stanford_api.sources import machines, relay
from stanford_api.sources.downloads import Downloads
from stanford_api.sources.rounds import TIMEOUT_SECONDS, Round
from stanford_api.storage.tables.sources import sources

# A server lists its machines by the instructions that they take. These cover every kind.
_MACHINE_LISTS = ("pin", "oin", "foi")
# PostgreSQL cannot index much more, and no server's ids come near it.
_MAX_ID_CHARS = 500


def collect(round_: Round) -> None:
    options, source, found_url = round_.options, round_.source, None
    with (
        round_.ca_file() as ca_file,
        StanfordClient(
            source.file_api_url or source.location,
            round_.secrets.secret,
            user=options.user or "",
            auth=options.auth or "basic",
            ca_file=ca_file,
            allow_http=bool(options.allow_http),
            timeout=TIMEOUT_SECONDS,
        ) as client,
    ):
        try:
            _exchange(round_, client)
            found_url = None if round_.problems else client.file_api_url
        finally:
            if found_url != source.file_api_url:
                # A URL that was found for an earlier location must not outlive it.
                same = update(sources).filter_by(id=source.id, location=source.location)
                with round_.write() as connection:
                    connection.execute(same.values(file_api_url=found_url))


def _exchange(round_: Round, client: StanfordClient) -> None:
    machines.unlink_sold(round_)
    offered = listing.offered_types(client)
    types = listing.report_types(offered)
    round_.notes += types.warnings()
    remote_machines = _listed_machines(client, offered)
    machines.link_listed(round_, remote_machines)
    downloads = Downloads(round_, client, remote_machines)
    # A sync time vouches only for a listing that was made after it was read.
    times = _sync_times(round_, client, {})
    found = _list(round_, client, types)
    if found.ids:
        relay.pass_on(round_, client)
    is_complete = downloads.fetch_all(found.ids)
    if found.ids and is_complete:
        of_new_machines = _sync_times(round_, client, times)
        if any(of_new_machines.values()):
            times |= of_new_machines
            found = _list(round_, client, types)
            is_complete = downloads.fetch_all(found.ids)
    round_.problems += listing.describe_failures(found.failed)
    if found.passed_over:
        round_.notes.append(f"The server does not let us list {', '.join(found.passed_over)}")
    reached = [each.id for each in machines.reached_machines(round_)]
    synchronized = {each: moment for each in reached if (moment := times.get(each))}
    machines.follow_status(round_, synchronized, has_every_file=is_complete and not found.failed)


def _list(round_: Round, client: StanfordClient, types: listing.TypeChoice) -> listing.Listing:
    found = listing.list_reports(client, types)
    for code, ids in found.ids.items():
        found.ids[code] = [each for each in ids if each.strip() and len(each) <= _MAX_ID_CHARS]
        if len(found.ids[code]) < len(ids):
            round_.problems.append(f"The list of {code} has a blank or overlong id")
    round_.want(found.ids)
    return found


def _listed_machines(client: StanfordClient, offered: Sequence[str]) -> list[str]:
    found: list[str] = []
    for code in _MACHINE_LISTS:
        try:
            found += client.machines(code) if code in offered or not offered else []
        except ClientError as error:
            if not is_not_offered(error):
                raise
    return list(dict.fromkeys(found))


def _sync_times(
    round_: Round, client: StanfordClient, known: dict[str, datetime | None]
) -> dict[str, datetime | None]:
    """Ask for each machine that is not `known`. A status that fails holds up no report."""
    unknown = [each for each in machines.reached_machines(round_) if each.id not in known]
    times: dict[str, datetime | None] = dict.fromkeys(each.id for each in unknown)
    for machine in unknown:
        try:
            moment = client.synchronized_at(machine.remote_id)
            times[machine.id] = moment and min(moment, now())
        except ClientError as error:
            if not is_not_offered(error):
                round_.notes.append(f"The machines' sync status is not known. {error}")
                break
    return times
