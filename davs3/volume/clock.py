"""Time, passed in so that tests of expiry never sleep."""

import time

# macOS has no CLOCK_BOOTTIME, but there CLOCK_MONOTONIC runs on during sleep.
_COUNTS_SUSPEND = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


class Clock:
    def now(self) -> float:
        """Seconds since the epoch. For dates and lock expiry, which servers share."""
        return time.time()

    def elapsed(self) -> float:
        """Seconds that never jump, and that count a suspend. For the journal's safety."""
        return time.clock_gettime(_COUNTS_SUSPEND)

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
