"""What one server process shares between its requests."""

from contextlib import suppress

from stanford_api.audit.activity import Activity
from stanford_api.auth.sign_in import SignIn
from stanford_api.cab.pairing import Pairing
from stanford_api.cab.setup import Setup
from stanford_api.errors import Temporary
from stanford_api.storage.store import Store
from stanford_api.web.request_metrics import RequestMetrics
from stanford_api.web.threads import InlineReads, ThreadPool
from stanford_api.web.uploads import Uploads

_REQUEST_THREADS = 32
_INTAKE_THREADS = 4


class AppState:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.activity = Activity(store)
        self.sign_in = SignIn(store, self.activity)
        self.metrics = RequestMetrics(
            store.scratch.folder, is_one_of_many=store.settings.workers > 1
        )
        self.pairing = Pairing(store)
        self.cab_setup = Setup(store)
        self.uploads = Uploads(store)
        self.requests = ThreadPool(_REQUEST_THREADS, "request")
        """For the blocking part of an `async` route or dependency."""
        self.intake = ThreadPool(_INTAKE_THREADS, "intake")
        """For parsing files, so that no reader ever queues behind an upload."""
        self.inline_reads = InlineReads(store, self.requests)
        self.scrapers: dict[str, float] = {}
        """By a key's digest: until when it may read the metrics with the database down."""

    def close(self) -> None:
        with suppress(Temporary):
            self.activity.flush()
        self.requests.close()
        self.intake.close()
        self.store.close()
