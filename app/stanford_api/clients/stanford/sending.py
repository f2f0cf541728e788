"""Checks a batch of instructions, all of them before any is sent."""

import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from stanford_api.clients.errors import ClientError
from stanford_api.clients.http import AccessDenied
from stanford_api.clients.stanford.client import StanfordClient
from stanford_api.clients.stanford.listing import offered_types
from stanford_api.clients.stanford.replies import is_not_offered
from stanford_api.errors import FILE_FAULTS, InvalidInput
from stanford_api.messages.archives.unpack import unpack
from stanford_api.messages.instructions import check_instruction
from stanford_api.messages.types import DEFAULT_VERSIONS, INSTRUCTION_TYPES, TYPES

_Answer = TypeVar("_Answer")

_MAX_INSTRUCTION_BYTES = 1024**3


@dataclass(frozen=True)
class Recipients:
    """Named machines; or, with none, every machine of an organisation or of the sender."""

    machines: Sequence[str] = ()
    business_id: str | None = None


@dataclass(frozen=True)
class Instruction:
    source: Path
    name: str
    type: str
    xml: Path
    """An unpacked copy, so that what is sent is what was checked."""
    warnings: tuple[str, ...]


@contextmanager
def checked(
    client: StanfordClient, paths: Sequence[Path], recipients: Recipients
) -> Iterator[list[Instruction]]:
    """Lend out the checked instructions, or raise InvalidInput with an entry for each fault."""
    versions = _accepted_versions(client)
    instructions, faults = [], []
    with tempfile.TemporaryDirectory(prefix="stanford-send-") as scratch:
        for number, path in enumerate(paths):
            try:
                instructions.append(_check(path, Path(scratch, str(number)), versions, recipients))
            except FILE_FAULTS as error:
                faults.append(f"{path}: {error}")
            except OSError as error:
                faults.append(f"{path}: {error.strerror or error}")
        for file_type in dict.fromkeys(each.type for each in instructions):
            faults += _out_of_reach(client, file_type, recipients)
        if faults:
            raise InvalidInput("Nothing was sent.", code="not_sent", entries=faults)
        yield instructions


def _check(path: Path, copy: Path, versions: Collection[str], to: Recipients) -> Instruction:
    with path.open("rb") as source, copy.open("wb") as xml:
        members = unpack(source, path.name, max_bytes=_MAX_INSTRUCTION_BYTES)
        member = next(members)
        xml.writelines(member.chunks)
        if next(members, None) is not None:
            raise InvalidInput("The zip holds several files. Unpack it and name them in order")
    facts = check_instruction(copy, types=INSTRUCTION_TYPES, versions=versions)
    if not to.machines and not TYPES[facts.type].can_broadcast:
        raise InvalidInput(f"Type {facts.type} goes to one machine at a time. Use --machine")
    return Instruction(path, member.name or path.name, facts.type, copy, facts.warnings)


def _accepted_versions(client: StanfordClient) -> Collection[str]:
    capabilities = None
    with suppress(AccessDenied):
        capabilities = _if_offered(client.capabilities)
    return (capabilities and capabilities.file_versions) or DEFAULT_VERSIONS


def _out_of_reach(client: StanfordClient, file_type: str, to: Recipients) -> list[str]:
    reachable = _if_offered(lambda: client.machines(file_type, business_id=to.business_id))
    if reachable is None:
        taken = [code for code in offered_types(client) if code in INSTRUCTION_TYPES]
        if taken and file_type not in taken:
            return [f"The server takes no {file_type}, only {', '.join(taken)}"]
        return []
    if not reachable and not to.machines:
        whose = f" of organisation {to.business_id}" if to.business_id else ""
        return [f"The server lists no machine{whose} that you may send {file_type} to"]
    return [
        f"The server does not list {machine} as a machine that you may send {file_type} to"
        for machine in to.machines
        if machine not in reachable
    ]


def _if_offered(call: Callable[[], _Answer]) -> _Answer | None:
    """Make a call that the server may lack. It still judges each file when that is posted."""
    try:
        return call()
    except ClientError as error:
        if is_not_offered(error) and not isinstance(error, AccessDenied):
            return None
        raise
