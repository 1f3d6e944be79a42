"""A store that goes wrong at a chosen call, in each of the ways that the interface allows."""

import threading
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import partial

from davs3.errors import Unavailable
from davs3.store import Conflict, Store
from tests.support.stores import Call, SpyStore


class Fault(Enum):
    LOST_REQUEST = "the call fails without effect; a body breaks off"
    LOST_REPLY = "the call takes effect, and fails"
    CRASH_BEFORE = "as LOST_REQUEST, and every later call fails too"
    CRASH_AFTER = "as LOST_REPLY, and every later call fails too"
    LATE = "a put fails, and takes effect some time afterwards"
    COLLISION = "a conditional put takes effect, and its retry is refused"
    OVERLAP = "a conditional put is refused, though its condition holds"

    def suits(self, call: Call) -> bool:
        if self in (Fault.COLLISION, Fault.OVERLAP):
            return call.expect is not None
        return self is not Fault.LATE or call.operation == "put"


class FaultyStore(SpyStore):
    def __init__(self, inner: Store) -> None:
        super().__init__(inner, self._before, self._after)
        self.late: list[Callable[[], object]] = []
        self._mutex = threading.Lock()
        self.heal()

    def heal(self) -> None:
        self._fault: Fault | Callable[[], object] | None = None
        self._countdown = 0
        self._victim: Call | None = None
        self._is_cut_off = False

    def arm(self, fault: Fault | Callable[[], object], at: int) -> None:
        """Let `at` suitable calls pass. A function is run while the next one is held up."""
        self._fault, self._countdown = fault, at

    @property
    def has_struck(self) -> bool:
        return self._victim is not None

    def cut_off(self) -> None:
        self._is_cut_off = True

    def land_late_puts(self) -> None:
        while self.late:
            with suppress(Conflict):
                self.late.pop()()

    def close(self) -> None:
        """The store beneath is shared, and outlives a server."""

    def put(self, key, data, metadata=None, *, expect=None):
        try:
            return super().put(key, data, metadata, expect=expect)
        except _Delayed:
            self.late.append(partial(self.inner.put, key, data, metadata, expect=expect))
            raise Unavailable("the put timed out") from None

    def _before(self, call: Call) -> None:
        with self._mutex:
            fault = self._fault
            if self._is_cut_off:
                raise Unavailable("the store does not answer")
            if not fault or self._victim or not (callable(fault) or fault.suits(call)):
                return
            self._countdown -= 1
            if self._countdown >= 0:
                return
            self._victim = call
            self._is_cut_off = fault in (Fault.CRASH_BEFORE, Fault.CRASH_AFTER)
        if callable(fault):
            fault()
        elif fault in (Fault.LOST_REQUEST, Fault.CRASH_BEFORE):
            raise Unavailable("the request was lost")
        elif fault is Fault.OVERLAP:
            raise Conflict("another write overlapped")
        elif fault is Fault.LATE:
            raise _Delayed

    def _after(self, call: Call) -> None:
        if call is self._victim and self._fault in (Fault.LOST_REPLY, Fault.CRASH_AFTER):
            raise Unavailable("the reply was lost")
        if call is self._victim and self._fault is Fault.COLLISION:
            raise Conflict("the key is taken")


class _Delayed(Exception):
    pass
