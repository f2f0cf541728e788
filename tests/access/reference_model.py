"""Who sees what, stated as plainly as it can be. It shares no code with the product."""

from dataclasses import dataclass, field
from typing import NamedTuple

KINDS = ("hpr", "fpr")


class Grant(NamedTuple):
    user: str
    machine: str
    organisation: str
    kind: str
    in_force: bool
    figures_only: bool


@dataclass
class Rule:
    machine: str
    job: str
    organisation: str
    last_file: float = float("inf")
    """The number of the last file that it covers."""


@dataclass
class File:
    number: int
    machine: str
    kind: str
    objects: list
    """Each a job's name, and the organisation that the file names for it or None."""


@dataclass
class Model:
    makers: dict = field(default_factory=dict)
    """Each user, and the owner who made them or None."""
    owners: dict = field(default_factory=dict)
    """Each machine, and its owner or None."""
    grants: set = field(default_factory=set)
    rules: dict = field(default_factory=dict)
    files: dict = field(default_factory=dict)
    expired: list = field(default_factory=list)
    """Files that are gone, and whose figures stay."""
    files_so_far: int = 0

    def add_file(self, file_id, machine, kind, objects):
        self.files_so_far += 1
        self.files[file_id] = File(self.files_so_far, machine, kind, objects)

    def grant(self, given):
        self.grants = {each for each in self.grants if each[:4] != given[:4]} | {given}

    def revoke(self, user, machine, organisation, kind):
        """Of one grant's scope exactly. A type is cut out of a wildcard."""
        for each in [each for each in self.grants if each[:3] == (user, machine, organisation)]:
            if kind in ("*", each.kind) or each.kind == "*":
                self.grants.discard(each)
            if each.kind == "*" != kind:
                self.grants |= {each._replace(kind=other) for other in KINDS if other != kind}

    def sell(self, machine, buyer):
        seller, self.owners[machine] = self.owners[machine], buyer
        has_left = seller not in (None, buyer)
        for each in [each for each in self.grants if each.machine == machine]:
            is_strangers = self.makers[each.user] not in (None, buyer)
            if is_strangers or (has_left and (each.user == seller or each.organisation == "*")):
                self.grants.discard(each)
        for rule in self.rules.values():
            if has_left and rule.machine == machine:
                rule.last_file = min(rule.last_file, self.files_so_far)

    def remove_machine(self, machine):
        del self.owners[machine]
        self.grants = {each for each in self.grants if each.machine != machine}
        self.rules = {key: rule for key, rule in self.rules.items() if rule.machine != machine}

    def remove_user(self, name):
        gone = {name} | {user for user, maker in self.makers.items() if maker == name}
        self.makers = {user: maker for user, maker in self.makers.items() if user not in gone}
        self.grants = {each for each in self.grants if each.user not in gone}

    def organisation_of(self, file, job, named):
        rules = [
            rule
            for rule in self.rules.values()
            if (rule.machine, rule.job) == (file.machine, job) and file.number <= rule.last_file
        ]
        rule = min(rules, key=lambda rule: rule.last_file, default=None)
        return named or (rule and rule.organisation)

    def covers(self, user, file, organisations, *, figures=False):
        return self.owners.get(file.machine) == user or any(
            each.user == user
            and each.in_force
            and (figures or not each.figures_only)
            and each.machine in ("*", file.machine)
            and each.kind in ("*", file.kind)
            and each.organisation in ("*", *organisations)
            for each in self.grants
        )

    def listing(self, user):
        seen = set()
        for file_id, file in self.files.items():
            organisations = [self.organisation_of(file, *each) for each in file.objects]
            if None in organisations:
                organisations = [named for _, named in file.objects]
            if self.covers(user, file, organisations):
                seen.add(file_id)
        return seen

    def figures(self, user):
        """How many stems and loads the user sees. Each object has one, and goes by itself."""
        seen = [
            file.kind
            for file in (*self.files.values(), *self.expired)
            for each in file.objects
            if self.covers(user, file, [self.organisation_of(file, *each)], figures=True)
        ]
        return [seen.count(kind) for kind in KINDS]

    def has_history(self, machine):
        return any(file.machine == machine for file in (*self.files.values(), *self.expired))
