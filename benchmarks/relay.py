"""A loopback relay that makes a local S3 server feel distant, and counts what crosses it.

with Relay(store_url, delay=0.02) as relay:
    before = relay.traffic()
    ...  # use relay.url as the S3 endpoint
    print((relay.traffic() - before).requests)
"""

import json
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import urlsplit

from benchmarks import wire

DELAY = 0.020
RATE = 50e6


@dataclass(frozen=True)
class Traffic:
    """What crossed the link. Bytes include headers; `sent` is towards the store."""

    methods: Counter[str] = field(default_factory=Counter)
    journal_records: int = 0
    journal_reads: int = 0
    ranged_reads: int = 0
    sent: int = 0
    received: int = 0

    @property
    def requests(self) -> int:
        return self.methods.total()

    def __sub__(self, earlier: Self) -> Self:
        return type(self)(**{name: now - vars(earlier)[name] for name, now in vars(self).items()})


class Relay:
    """Adds `delay` seconds to each request, and caps each connection at `rate` bytes a second.

    The cap holds for each direction on its own; None lifts it. The work is done in a process of
    its own, so that the caller's threads cannot disturb the timing.
    """

    def __init__(self, upstream: str, delay: float = DELAY, rate: float | None = RATE) -> None:
        self.delay = delay
        self.rate = rate
        self._lock = threading.Lock()
        address = urlsplit(upstream)
        self._process = subprocess.Popen(
            [sys.executable, "-I", wire.__file__, str(address.hostname), str(address.port)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.pid = self._process.pid
        self.url = f"http://127.0.0.1:{self._read_line().strip()}"
        self._ask(delay=delay, rate=rate)

    def traffic(self) -> Traffic:
        """Everything since the start. Subtract an earlier reading to get an interval."""
        counters = self._ask()
        methods = Counter({name: counters.pop(name) for name in list(counters) if name.isupper()})
        return Traffic(methods, **counters)

    @contextmanager
    def unthrottled(self) -> Iterator[None]:
        """Lift the delay and the cap, for work that is not timed. Do not nest it."""
        self._ask(delay=0, rate=None)
        try:
            yield
        finally:
            self._ask(delay=self.delay, rate=self.rate)

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, **settings: float | None) -> dict[str, int]:
        with self._lock:
            print(json.dumps(settings), file=self._process.stdin, flush=True)
            counters: dict[str, int] = json.loads(self._read_line())
            return counters

    def _read_line(self) -> str:
        assert self._process.stdout is not None
        if not (line := self._process.stdout.readline()):
            raise ConnectionError("the relay's process has ended")
        return line
