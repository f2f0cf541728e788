"""What the server runs for forwarding. With nothing set up, none of the clients is loaded."""

import logging
from contextlib import suppress
from functools import partial

from sqlalchemy import ColumnElement, exists

from stanford_api.access.actors import OPERATOR
from stanford_api.common.jobs import Job
from stanford_api.errors import Temporary
from stanford_api.forwarding import upkeep
from stanford_api.forwarding.setup import setup_problems, summarised
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import OPEN, forwards
from stanford_api.storage.tables.reports import files

log = logging.getLogger(__name__)


def jobs(store: Store) -> list[Job]:
    """Return the jobs that the settings call for. Raises InvalidInput for a bad setting."""
    if store.settings.forwarding:
        return _forwarding_jobs(store)
    return [
        Job("outbox", partial(upkeep.drain_outbox, store)),
        Job("forwarding upkeep", partial(upkeep.tidy, store, ())),
    ]


def owed(store: Store) -> list[ColumnElement[bool]]:
    """Return the conditions on `files` under which a report must not expire."""
    return [exists().where(forwards.c.file_number == files.c.number, forwards.c.state.in_(OPEN))]


def _forwarding_jobs(store: Store) -> list[Job]:
    from stanford_api.forwarding.alarms import ResultsPoll
    from stanford_api.forwarding.config import Routes
    from stanford_api.forwarding.dispatcher import Dispatcher
    from stanford_api.forwarding.planner import Planner

    routes = Routes(store.settings)
    dispatcher = Dispatcher(store, routes)
    planner = Planner(store, routes)
    # A full disk must not stop the start. The planner then does this before it plans anything.
    with suppress(Temporary):
        planner.record_recipients()
    for line in summarised(setup_problems(store, OPERATOR)):
        log.warning("%s", line)
    polls = {target: ResultsPoll(store, routes, target) for target in routes.toa4}
    return [
        Job("outbox", planner.step),
        Job("forwarding", dispatcher.step),
        Job("forwarding upkeep", partial(upkeep.tidy, store, dispatcher.targets)),
        *(Job(f"{target} results", poll.step) for target, poll in polls.items() if poll.machines),
    ]
