"""What a page calls machines and organisations."""

from functools import cached_property

from stanford_api.access.actors import User
from stanford_api.access.organisations import organisation_names_of
from stanford_api.cab.status import has_fleet_service
from stanford_api.reports import choices
from stanford_api.storage.store import Store


class Names:
    """The names that one user knows. Each list is read when a template first asks for it."""

    def __init__(self, store: Store, user: User) -> None:
        self._store = store
        self._user = user

    @cached_property
    def machines(self) -> dict[str, str | None]:
        return choices.machine_names(self._store, self._user)

    @cached_property
    def organisations(self) -> dict[str, str]:
        return organisation_names_of(self._store, self._user)

    @cached_property
    def organisation_users(self) -> dict[str, list[str]]:
        return choices.organisations(self._store, self._user)

    @cached_property
    def own_machine_choices(self) -> dict[str, str]:
        """The labels of the machines that the user manages, by id."""
        own = set(choices.machine_ids(self._store, self._user))
        return {key: label for key, label in self.machine_choices.items() if key in own}

    @cached_property
    def machine_choices(self) -> dict[str, str]:
        """The labels of all the machines that the user has a right on, by id."""
        labels = {key: self.machine(key, with_id=True) for key in self.machines}
        return dict(sorted(labels.items(), key=lambda item: item[1].casefold()))

    @cached_property
    def is_cab_of_fleet(self) -> bool:
        """Whether a fleet service does the sharing, so that nothing here is called unassigned."""
        return has_fleet_service(self._store)

    def machine(self, machine_id: str, *, with_id: bool = False) -> str:
        return _label(self.machines.get(machine_id), machine_id, with_id)

    def organisation(self, business_id: str, *, with_id: bool = False) -> str:
        return _label(self.organisations.get(business_id), business_id, with_id)


def _label(name: str | None, identifier: str, with_id: bool) -> str:
    return f"{name} ({identifier})" if name and with_id else name or identifier
