"""What the server runs for forwarding. With nothing set up, none of the clients is loaded."""

import logging
from functools import partial

from sqlalchemy import ColumnElement, exists, select

from stanford_api.common.jobs import Job
from stanford_api.forwarding import upkeep
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import users
from stanford_api.storage.tables.forwarding import OPEN, forwards
from stanford_api.storage.tables.reports import files

log = logging.getLogger(__name__)


def jobs(store: Store) -> list[Job]:
    """Raises InvalidInput for a bad setting."""
    if store.settings.forwarding:
        return _forwarding_jobs(store)
    return [
        Job("outbox", partial(upkeep.drain_outbox, store)),
        Job("forwarding upkeep", partial(upkeep.tidy, store, ())),
    ]


def owed(store: Store) -> list[ColumnElement[bool]]:
    """Conditions on `files` under which a report must not expire."""
    return [exists().where(forwards.c.file_number == files.c.number, forwards.c.state.in_(OPEN))]


def _forwarding_jobs(store: Store) -> list[Job]:
    from stanford_api.forwarding.alarms import ResultsPoll
    from stanford_api.forwarding.config import Routes
    from stanford_api.forwarding.dispatcher import Dispatcher
    from stanford_api.forwarding.planner import Planner
    from stanford_api.forwarding.webhooks import belongs_to

    routes = Routes(store.settings)
    dispatcher = Dispatcher(store, routes)
    with store.database.read() as connection:
        for target, hook in routes.webhooks.items():
            if connection.scalar(select(users.c.id).where(belongs_to(hook))) is None:
                log.warning("%s announces nothing until there is a user %s", target, hook.user)
    polls = {target: ResultsPoll(store, routes, target) for target in routes.toa4}
    return [
        Job("outbox", Planner(store, routes).step),
        Job("forwarding", dispatcher.step),
        Job("forwarding upkeep", partial(upkeep.tidy, store, dispatcher.targets)),
        *(Job(f"{target} results", poll.step) for target, poll in polls.items() if poll.machines),
    ]
