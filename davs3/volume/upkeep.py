"""Chores that a long-running server does now and then, so that no cron job is needed."""

import logging
import threading
from collections.abc import Callable, Mapping
from itertools import chain, repeat
from typing import Final

from davs3.errors import Davs3Error

log = logging.getLogger(__name__)

_FIRST_WAITS: Final = (60.0, 300.0)
_WAIT: Final = 3600.0


class Upkeep:
    def __init__(self, chores: Mapping[str, Callable[[], object]]) -> None:
        self._chores = chores
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="davs3-upkeep", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()

    def _run(self) -> None:
        for wait in chain(_FIRST_WAITS, repeat(_WAIT)):
            if self._stopped.wait(wait):
                return
            for name, chore in self._chores.items():
                try:
                    chore()
                except Exception as error:
                    unforeseen = not isinstance(error, Davs3Error)
                    log.warning("%s failed: %s", name, error, exc_info=unforeseen)
