"""The trash: whatever is deleted or replaced, kept with its old path until it is reclaimed.

Its root holds *bins*, ordinary directories that each take one writer's entries for up to an
hour. They stay small, so discarding costs the same however full the trash is. A bin's own
`origin` marks it as holding only unused objects, or as condemned.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Final

from davs3.objlayout import Entry, Extent, Origin, new_entry, new_id
from davs3.volume.paths import Path, show
from davs3.volume.records import TRASH
from davs3.volume.transaction import Transaction
from davs3.volume.view import View

DELETED: Final = "deleted"
REPLACED: Final = "replaced"
UNUSED: Final = "unused"
"""Not a file, but objects that a file or an upload gave up, kept only for readers under way."""
CONDEMNED: Final = "condemned"
"""Of a bin: its objects are being deleted."""

_BIN_SECONDS: Final = 3600
_BIN_ENTRIES: Final = 1000
_BIN_BULK: Final = 4 << 20


class Trash:
    def __init__(self) -> None:
        self._bins = {False: new_id(), True: new_id()}
        """The name of our open bin for files, and for unused objects, which go sooner."""

    def discard(self, transaction: Transaction, path: Path, entry: Entry, reason: str) -> None:
        """Keep an entry that has just left `path`."""
        origin = Origin(show(path), transaction.now, reason)
        kept = replace(entry, name=new_id(), origin=origin)
        transaction.put((self._open_bin(transaction, reason == UNUSED), kept.name), kept, TRASH)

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

    def _open_bin(self, transaction: Transaction, for_unused: bool) -> str:
        if current := transaction.find((self._bins[for_unused],), TRASH):
            if not is_condemned(current) and transaction.now - current.created < _BIN_SECONDS:
                tally = transaction.tally(current)
                if tally.entries < _BIN_ENTRIES and tally.bulk < _BIN_BULK:
                    return current.name
            self._bins[for_unused] = new_id()
        return make_bin(transaction, self._bins[for_unused], UNUSED if for_unused else None).name


def make_bin(transaction: Transaction, name: str, mark: str | None) -> Entry:
    origin = Origin("", transaction.now, mark) if mark else None
    fresh = replace(new_entry(name, new_id(), int(transaction.now), is_folder=True), origin=origin)
    transaction.create_directory(fresh.object_id)
    transaction.put((name,), fresh, TRASH)
    return fresh


def bins(view: View) -> list[Entry]:
    return view.children(view.root(TRASH))


def is_condemned(bin_entry: Entry) -> bool:
    return bin_entry.origin is not None and bin_entry.origin.reason == CONDEMNED


def condemn(transaction: Transaction, bin_entry: Entry) -> None:
    """From this commit on, nothing in the bin can be restored, and nothing is added to it."""
    marked = replace(bin_entry, origin=Origin("", transaction.now, CONDEMNED))
    transaction.put((marked.name,), marked, TRASH)
