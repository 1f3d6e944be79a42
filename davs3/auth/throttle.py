"""Slowing down whoever guesses passwords, and nobody else.

Each failure puts its address in debt, counted in seconds, which passing time pays off. A little
debt is free. With more, failures are answered late. With much more, logins are refused unjudged,
for judging them would answer the guess. A name is never barred, since anyone could then bar it:
while it is being guessed at from several addresses, failing on it costs each of them more.

A client that has logged in is familiar, and passes all this by until it fails once.
"""

import ipaddress
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Final, NamedTuple, TypeVar

V = TypeVar("V")

COST: Final = 2.0
DEAR_COST: Final = 10.0
FREE_DEBT: Final = 10.0
BARRING_DEBT: Final = 30.0
DEAR_DEBT: Final = 40.0
"""Of a name. One address cannot run up so much."""
MOST_DEBT: Final = 300.0

# Each of these requests takes a worker, so together they have to stay well short of all.
MOST_DELAYED: Final = 16
MOST_WAITING: Final = 80
MOST_WAITING_IN_DEBT: Final = 8

MOST_REMEMBERED: Final = 20_000

_CROWD_WAIT: Final = 0.5


class Source(NamedTuple):
    """Where a login comes from, and whose it claims to be."""

    name: str
    address: str
    port: str = ""
    agent: str = ""


class Barred(Exception):
    """The login was not judged."""

    def __init__(self, seconds: float) -> None:
        self.retry_after = max(1, math.ceil(seconds))


class Throttle:
    def __init__(
        self,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], object] = time.sleep,
    ) -> None:
        self._clock, self._sleep = clock, sleep
        self._mutex = threading.Lock()
        self._judging = threading.Lock()
        self._delays = threading.Semaphore(MOST_DELAYED)
        self._waiting = 0
        # Keys are hashes, so that their size is not the client's to choose.
        self._familiar: OrderedDict[int, None] = OrderedDict()
        self._paid_off_at: OrderedDict[int, float] = OrderedDict()

    def judge(
        self, source: Source, is_evident: Callable[[], bool], holds: Callable[[], bool]
    ) -> bool:
        """Whether a login is right, or `Barred`. `holds` may be costly, and runs alone."""
        if self._passes_by(source, is_evident):
            return True
        if self._waiting >= MOST_WAITING:
            # After a restart every mounted client logs in at once, and that queue soon clears.
            self._sleep(_CROWD_WAIT)
        address, name = hash(("address", _network(source.address))), hash(("name", source.name))
        with self._turn(address):
            is_right = holds()
            with self._mutex:
                if is_right:
                    self._befriend(source)
                    return True
                is_dear = self._charge(name, COST) > DEAR_DEBT
                debt = self._charge(address, DEAR_COST if is_dear else COST)
        self._delay(min(debt - FREE_DEBT, DEAR_COST))
        return False

    def _passes_by(self, source: Source, is_evident: Callable[[], bool]) -> bool:
        with self._mutex:
            if any(key in self._familiar for key in _familiar_keys(source)):
                if is_evident():
                    self._befriend(source)
                    return True
                for key in _familiar_keys(source):
                    self._familiar.pop(key, None)
        return False

    @contextmanager
    def _turn(self, address: int) -> Iterator[None]:
        with self._mutex:
            debt = self._require_credit(address)
            if self._waiting >= (MOST_WAITING_IN_DEBT if debt else MOST_WAITING):
                raise Barred(1)
            self._waiting += 1
        try:
            with self._judging:
                with self._mutex:
                    self._require_credit(address)  # Those ahead may have used it up.
                yield
        finally:
            with self._mutex:
                self._waiting -= 1

    def _delay(self, seconds: float) -> None:
        if seconds > 0 and self._delays.acquire(blocking=False):
            try:
                self._sleep(seconds)
            finally:
                self._delays.release()

    def _befriend(self, source: Source) -> None:
        for key in _familiar_keys(source):
            _remember(self._familiar, key, None)

    def _require_credit(self, address: int) -> float:
        if (debt := self._debt(address)) > BARRING_DEBT:
            raise Barred(debt - BARRING_DEBT)
        return debt

    def _charge(self, debtor: int, cost: float) -> float:
        debt = min(self._debt(debtor) + cost, MOST_DEBT)
        _remember(self._paid_off_at, debtor, self._clock() + debt)
        return debt

    def _debt(self, debtor: int) -> float:
        return max(0.0, self._paid_off_at.get(debtor, -math.inf) - self._clock())


def _familiar_keys(source: Source) -> tuple[int, int]:
    """The program and the connection: what tells a user from a guesser behind the same router."""
    name, address, port, agent = source
    return hash((name, address, "agent", agent)), hash((name, address, "port", port))


def _network(address: str) -> str:
    """One IPv6 subscriber has a whole /64 to choose from."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or parsed.packed[:8].hex())


def _remember(table: OrderedDict[int, V], key: int, value: V) -> None:
    table[key] = value
    table.move_to_end(key)
    if len(table) > MOST_REMEMBERED:
        table.popitem(last=False)
