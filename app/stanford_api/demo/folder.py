"""The demo's own data folder, which holds its keys so that it can be served again."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from stanford_api.common import durable
from stanford_api.demo.population import DemoKeys, populate
from stanford_api.errors import InvalidInput
from stanford_api.messages.generator import generate
from stanford_api.storage.store import Store

SAMPLE_NAME = "prices.pin"
_KEYS_NAME = "demo-keys.json"


@contextmanager
def demo_folder(chosen: Path | None) -> Iterator[Path]:
    if chosen is None:
        with tempfile.TemporaryDirectory(prefix="stanford-demo-", ignore_cleanup_errors=True) as at:
            yield Path(at)
        return
    chosen = chosen.expanduser().absolute()
    if chosen.exists() and any(chosen.iterdir()) and not (chosen / _KEYS_NAME).is_file():
        raise InvalidInput(
            f"{chosen} holds something other than a finished demo. Name a new or empty folder",
            code="not_empty",
        )
    yield chosen


def load_or_populate(store: Store) -> DemoKeys:
    folder = store.settings.data_dir
    saved = folder / _KEYS_NAME
    if saved.exists():
        try:
            return DemoKeys(**json.loads(saved.read_bytes()))
        except (ValueError, TypeError):
            raise InvalidInput(f"{saved} is damaged. Name a new or empty folder") from None
    keys = populate(store, full_size=True)
    durable.write_file(folder / SAMPLE_NAME, [generate("pin")])
    durable.write_file(saved, [json.dumps(asdict(keys)).encode()], mode=0o600)
    return keys
