"""Telling a watcher of each request that a store makes."""

import time
from collections.abc import Callable
from typing import TypeVar

from davs3.store.base import Call, Conflict, NoSuchKey, Watcher

T = TypeVar("T")


class Meter:
    def __init__(self) -> None:
        self.watcher: Watcher | None = None

    def run(self, operation: str, key: str | None, request: Callable[[], T]) -> T:
        """A `request` that returns None has got nowhere."""
        if self.watcher is None:
            return request()
        outcome, started = "error", time.perf_counter()
        try:
            result = request()
        except NoSuchKey:
            outcome = "missing"
            raise
        except Conflict:
            outcome = "conflict"
            raise
        else:
            outcome = "error" if result is None else "ok"
            return result
        finally:
            self.watcher(Call(operation, key or "", outcome, time.perf_counter() - started))
