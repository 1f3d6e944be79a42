"""Opening a volume that must be there already: a mistyped name must not make a new one."""

from contextlib import closing

from davs3 import app
from davs3.cli.options import open_engine
from davs3.config import Settings
from davs3.errors import SetupError
from davs3.store import Store, Unconditional, open_store
from davs3.volume import opening
from davs3.volume.clock import Clock
from davs3.volume.engine import Engine


def bare_store(settings: Settings) -> Store:
    """For a volume that may be too damaged to open."""
    app.require_existing(settings)
    store = open_store(str(settings.volume), settings.endpoint_url)
    return Unconditional(store) if settings.single_server else store


def open_existing(settings: Settings, *, read_only: bool) -> closing[Engine]:
    with closing(bare_store(settings)) as store:
        if not opening.prepare(store, Clock().now(), read_only=True).has_root:
            raise SetupError(f"found no volume at {store.location}; check the name")
    return open_engine(settings, read_only=read_only)
