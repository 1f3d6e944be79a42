"""The one retry policy. botocore's own is switched off, since it cannot bound the time spent."""

import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from davs3.errors import Unavailable

T = TypeVar("T")


class Transient(Exception):
    """One attempt failed in a way that the next may not. The message is fit for a person."""


@dataclass(frozen=True, slots=True)
class Patience:
    """How long a connection may be silent, in seconds, and how many attempts a call is owed."""

    silence: float
    attempts: int


@dataclass(frozen=True, slots=True)
class RetryPolicy:
    """A call is given up once it has had its attempts and `window` seconds have passed.

    WebDAV clients wait about 30 s, so a small call must fail well before that.
    """

    window: float = 10.0
    first_pause: float = 0.05
    longest_pause: float = 2.0
    small: Patience = Patience(silence=5, attempts=2)
    medium: Patience = Patience(silence=15, attempts=2)
    large: Patience = Patience(silence=60, attempts=3)
    copying: Patience = Patience(silence=300, attempts=3)

    def for_body(self, size: int) -> Patience:
        """A body that has left us may still sit in buffers, which a slow link drains in silence."""
        if size <= 256 << 10:
            return self.small
        return self.medium if size <= 2 << 20 else self.large

    def run(self, attempt: Callable[[], T], patience: Patience) -> T:
        """Repeat `attempt` while it raises `Transient`, with growing and jittered pauses."""
        deadline = time.monotonic() + self.window
        attempts, pause = 0, self.first_pause
        while True:
            try:
                return attempt()
            except Transient as fault:
                attempts += 1
                left = deadline - time.monotonic()
                if left <= 0 and attempts >= patience.attempts:
                    raise Unavailable(str(fault)) from fault
            jittered = random.uniform(pause / 2, pause)
            time.sleep(min(jittered, left) if left > 0 else jittered)
            pause = min(2 * pause, self.longest_pause)
