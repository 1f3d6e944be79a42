"""A clock that moves only when told to."""

from davs3.volume.clock import Clock

START = 1_800_000_000


class FakeClock(Clock):
    """Sleeping returns at once, having moved the clock."""

    def __init__(self) -> None:
        self._passed = 0.0

    def now(self) -> float:
        return START + self._passed

    def elapsed(self) -> float:
        return self._passed

    def sleep(self, seconds: float) -> None:
        # Never less than a float can add, or a loop that waits for a deadline would not end.
        self._passed += max(seconds, 1e-6)

    def advance(self, seconds: float) -> None:
        self._passed += seconds
