"""Carries out a form's action once, and sends the browser on to the page that tells of it."""

import asyncio
import json
import logging
import time
from contextlib import suppress
from dataclasses import asdict
from functools import partial

from stanford_api.errors import Conflict, Forbidden, Temporary
from stanford_api.web.console import rendering, submissions, tokens
from stanford_api.web.console.pages.sign_in import ask_to_sign_in
from stanford_api.web.console.visit import Action, Page, Visit, redirect
from stanford_api.web.replies import Reply

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 30
_POLL_SECONDS = 0.1


async def act_once(visit: Visit, action: Action) -> Reply:
    """After a double click the browser shows the second reply, so both must be the same."""
    services, store, session = visit.services, visit.store, visit.session
    try:
        tokens.require_token(visit, visit.cookie)
    except Forbidden:
        if session is None:
            return ask_to_sign_in(visit)
        raise
    submission_id = tokens.submission_id(visit)
    pool = services.intake if action.parses_files else services.requests
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        if session is not None and await services.requests.run(
            partial(submissions.claim, store, submission_id, session.expires_at)
        ):
            return await pool.run_for(
                session.user.name, partial(_act, visit, action, submission_id)
            )
        is_claimed, location = await services.requests.run(
            partial(submissions.progress, store, submission_id)
        )
        if location is not None:
            return redirect(_with_notice(location, f"{submission_id}{rendering.REPEATED}"))
        if session is None and not is_claimed:
            return ask_to_sign_in(visit)
        await asyncio.sleep(_POLL_SECONDS)
    raise Conflict("This form was sent already and is still being dealt with. Look again shortly")


def _act(visit: Visit, action: Action, submission_id: str) -> Reply:
    try:
        done = action.act(visit)
    except Exception:
        with suppress(Temporary):
            submissions.release(visit.store, submission_id)
        raise
    notice = json.dumps(done.notice and asdict(done.notice)).encode()
    try:
        submissions.finish(visit.store, submission_id, done.location, visit.cookie, notice)
    except Temporary as error:
        # The action has taken effect, and the notice may hold the only copy of a key.
        log.warning("A form's outcome could not be stored: %s", error)
        if done.notice and done.notice.key:
            return rendering.render(visit, Page("key.html", notice=done.notice))
    return redirect(_with_notice(done.location, submission_id))


def _with_notice(location: str, submission_id: str) -> str:
    return f"{location}{'&' if '?' in location else '?'}done={submission_id}"
