"""The typed parameters by which a route says what it needs, and who may call it."""

from typing import Annotated
from urllib.parse import unquote

from fastapi import Depends, Request

from stanford_api.access.actors import User, is_manager
from stanford_api.cab.uplink import Uplink, open_uplink
from stanford_api.errors import Forbidden
from stanford_api.storage.store import Store
from stanford_api.web.context import RequestContext, context_of
from stanford_api.web.state import AppState

# These are `async` although they do not wait, since FastAPI gives each plain one a thread.


async def request_context(request: Request) -> RequestContext:
    return context_of(request.scope)


async def app_state(request: Request) -> AppState:
    return context_of(request.scope).state


async def open_store(request: Request) -> Store:
    return context_of(request.scope).state.store


async def current_user(request: Request) -> User:
    """Return the user whose credentials the request carries."""
    context = context_of(request.scope)
    if context.user is None:
        sign_in, headers, address = context.state.sign_in, context.headers, context.address
        context.user = sign_in.cached_user(headers) or await context.state.requests.run(
            lambda: sign_in.user(headers, address)
        )
        context.caller = context.user.name
    return context.user


async def current_manager(request: Request) -> User:
    """Return the user, who must be an admin or a machine's owner."""
    user, state = await current_user(request), context_of(request.scope).state

    def owns_a_machine() -> bool:
        with state.store.database.read() as connection:
            return is_manager(connection, user)

    if not user.is_admin and not await state.requests.run(owns_a_machine):
        raise Forbidden("The admin API is for admins and machine owners")
    return user


async def current_machine(request: Request) -> Uplink:
    """Return the machine whose key the request carries. /Machine/v1/{machine} must name it."""
    context = context_of(request.scope)

    def sign_in() -> Uplink:
        key = context.state.sign_in.machine_key(context.headers, context.address)
        machine_id = str(key.machine_id)
        called_as = unquote(context.words[2]) if len(context.words) > 2 else machine_id
        return open_uplink(context.state.store, machine_id, called_as, key.id)

    machine = await context.state.requests.run(sign_in)
    context.caller = machine.origin.actor
    return machine


Context = Annotated[RequestContext, Depends(request_context)]
State = Annotated[AppState, Depends(app_state)]
TheStore = Annotated[Store, Depends(open_store)]
CurrentUser = Annotated[User, Depends(current_user)]
CurrentMachine = Annotated[Uplink, Depends(current_machine)]
