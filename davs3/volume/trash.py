"""The trash: whatever is deleted or replaced, kept with its old path until it is reclaimed.

Its root holds *bins*, ordinary directories that each take one writer's entries for up to an
hour. They stay small, so discarding costs the same however full the trash is.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Final

from davs3.objlayout import Entry, Extent, Origin, new_entry, new_id
from davs3.volume.paths import Path, show
from davs3.volume.records import TRASH
from davs3.volume.transaction import Transaction

DELETED: Final = "deleted"
REPLACED: Final = "replaced"
UNUSED: Final = "unused"
"""Not a file, but objects that a file or an upload gave up, kept only for readers under way."""

_BIN_SECONDS: Final = 3600
_BIN_ENTRIES: Final = 1000
_BIN_BULK: Final = 4 << 20


class Trash:
    def __init__(self) -> None:
        self._bin = new_id()

    def discard(self, transaction: Transaction, path: Path, entry: Entry, reason: str) -> None:
        """Keep an entry that has just left `path`."""
        origin = Origin(show(path), transaction.now, reason)
        kept = replace(entry, name=new_id(), origin=origin)
        transaction.put((self._open_bin(transaction), kept.name), kept, TRASH)

    def release(self, transaction: Transaction, path: Path, objects: Mapping[str, int]) -> None:
        """Give up data objects, by id and size, that the file at `path` no longer uses."""
        extents, offset = [], 0
        for object_id, size in objects.items():
            extents.append(Extent(offset, size, object_id, 0, size))
            offset += size
        if extents:
            holder = new_entry("", new_id(), int(transaction.now))
            holder = replace(holder, size=offset, extents=tuple(extents))
            self.discard(transaction, path, holder, UNUSED)

    def _open_bin(self, transaction: Transaction) -> str:
        if current := transaction.find((self._bin,), TRASH):
            if transaction.now - current.created < _BIN_SECONDS:
                tally = transaction.tally(current)
                if tally.entries < _BIN_ENTRIES and tally.bulk < _BIN_BULK:
                    return self._bin
            self._bin = new_id()
        fresh = new_entry(self._bin, new_id(), int(transaction.now), is_folder=True)
        transaction.create_directory(fresh.object_id)
        transaction.put((self._bin,), fresh, TRASH)
        return self._bin
