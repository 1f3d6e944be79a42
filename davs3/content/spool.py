"""Where the parts of uploads wait while they arrive.

A client may stall for long in mid-part, so a part waits in a nameless file on the cache disk.
If the disk is absent or full, the rest of the part waits in memory; and if that budget is spent
too, the upload waits. The spool holds the only copy of these bytes, so what comes back from the
disk is verified.
"""

import os
from contextlib import suppress
from typing import IO, Final

from xxhash import xxh3_64, xxh3_64_intdigest

from davs3.content.budget import Budget
from davs3.content.disk import DiskShelf, write_at
from davs3.errors import Unavailable

DISK_BUDGET: Final = 1 << 30
MEMORY_BUDGET: Final = 32 << 20

SMALL: Final = 128 << 10
"""What a part may keep in memory outside any budget, so that a small upload never waits."""


class Spool:
    """What all parts share."""

    def __init__(self, shelf: DiskShelf | None) -> None:
        self.shelf = shelf
        self.disk = Budget(DISK_BUDGET)
        self.memory = Budget(MEMORY_BUDGET)


class Part:
    """A head on disk and a tail in memory, either of which may be empty."""

    def __init__(self, spool: Spool, offset: int, capacity: int) -> None:
        self.offset = offset
        self.capacity = capacity
        self._spool = spool
        self._file: IO[bytes] | None = None
        self._on_disk = 0
        self._checksum = xxh3_64()
        self._tail = bytearray()
        self._in_memory_budget = 0

    @property
    def size(self) -> int:
        return self._on_disk + len(self._tail)

    def append(self, data: bytes) -> None:
        self._tail += data
        if len(self._tail) > SMALL and not self._spill():
            self._spool.memory.take(self, len(self._tail) - self._in_memory_budget)
            self._in_memory_budget = len(self._tail)

    def contents(self) -> bytes | bytearray:
        if self._file is None:
            return self._tail
        if self._tail:
            self._spill()  # Joining head and tail would hold the part twice.
        try:
            head = os.pread(self._file.fileno(), self._on_disk, 0)
        except OSError as fault:
            raise Unavailable(f"the cache disk lost part of an upload: {fault}") from fault
        if xxh3_64_intdigest(head) != self._checksum.intdigest():
            raise Unavailable("the cache disk garbled part of an upload")
        return head + self._tail if self._tail else head

    def discard(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
        self._tail = bytearray()
        self._spool.disk.release(self)
        self._spool.memory.release(self)

    def _spill(self) -> bool:
        """Move the tail to disk, unless the disk has refused this part before."""
        shelf = self._spool.shelf
        if shelf is None or self._in_memory_budget:
            return False
        if not self._spool.disk.try_take(self, len(self._tail)):
            return False
        try:
            self._file = self._file or shelf.scratch_file()
            write_at(self._file.fileno(), self._tail, self._on_disk)
        except OSError:
            return False
        self._checksum.update(self._tail)
        self._on_disk += len(self._tail)
        self._tail = bytearray()
        return True
