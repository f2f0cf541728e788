"""Looks at what a power cut left, and chooses where faults strike."""

import atexit
import errno
import random
import shutil
import tempfile
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

from stanford_api.errors import StanfordError
from stanford_api.maintenance.verify import verify_store
from stanford_api.settings import load_settings
from stanford_api.storage.store import Store
from tests.support.commands import environment_of
from tests.torture.form import IS_LONG, SEED

FAULTS = {
    "EIO once": {"error": errno.EIO},
    "ENOSPC from then on": {"error": errno.ENOSPC, "persists": True},
    "EIO from then on, though syncs work": {"persists": True, "takes_effect": True},
    "kill": {"kills": True},
}


class Loss(AssertionError):
    """Something that was promised did not last."""


@cache
def _examiner():
    """One store on one folder for all images, since a new one would compile all its SQL again."""
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    with environment_of({"data_dir": Path(folder.name, "disk", "data")}):
        store = Store(load_settings())
    store.close()
    return store


@contextmanager
def after_power_cut(image):
    """The store, opened on a copy of what lasted, and verified."""
    store = _examiner()
    shutil.rmtree(folder := store.settings.data_dir.parent)
    image.write_to(folder)
    try:
        with Store(store.settings), closing(store):
            if damage := verify_store(store, lambda *_: None).damage:
                raise Loss(damage)
            yield store
    except StanfordError as error:
        raise Loss(error) from error


def points_among(calls, short, salt):
    """Every call in the long form. In the short, the last sync and a seeded few of the rest."""
    if IS_LONG:
        return range(len(calls))
    chance = random.Random(f"{SEED} {salt}")
    *syncs, commit = (n for n, call in enumerate(calls) if call.name == "sync")
    return [commit, *chance.sample([*syncs * 5, *range(len(calls))], short - 1)]
