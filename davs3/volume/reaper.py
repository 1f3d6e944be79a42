"""Freeing the space of what has been in the trash for long enough.

The reaper works on whole bins, in an order that any server can take up after a crash:

1. Commit that a bin is condemned, so that nothing in it can be restored and nothing added.
2. Checkpoint, so that no record still waits to write one of its objects.
3. Delete its objects, each directory after all beneath it. So a missing one is one that is done.
4. Commit that the bin is gone.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Final

from davs3 import objlayout
from davs3.content import extents
from davs3.errors import Damaged
from davs3.objlayout import Dirent, Entry
from davs3.parallel import in_parallel
from davs3.store import NoSuchKey, Store
from davs3.volume import trash
from davs3.volume.committer import Operation
from davs3.volume.directory import describe
from davs3.volume.records import TRASH
from davs3.volume.transaction import Transaction
from davs3.volume.view import View

DEFAULT_RETENTION: Final = 7 * 24 * 3600
READERS_GRACE: Final = 24 * 3600
"""How long objects that no file uses any more are kept, for downloads that had begun."""


@dataclass(slots=True)
class Reaper:
    store: Store
    look: Callable[[Callable[[View], list[Entry]]], list[Entry]]
    commit: Callable[[Operation[Any]], Any]
    checkpoint: Callable[[], None]
    retention: float = DEFAULT_RETENTION
    is_stopping: bool = False

    def run(self) -> int:
        """Condemn the bins whose time has come, and reclaim. Returns the objects deleted."""
        if self.look(self._expired):
            self.commit(self._condemn_expired)
        return self.reclaim()

    def reclaim(self) -> int:
        """Delete every condemned bin, and return the number of objects."""
        condemned = self.look(lambda view: list(filter(trash.is_condemned, trash.bins(view))))
        if condemned:
            self.checkpoint()
        deleted, damage = 0, None
        for each in condemned:
            if self.is_stopping:
                break
            try:
                deleted += self._delete(each)
            except Damaged as error:
                damage = error  # It stays for fsck, and holds up no other bin.
            else:
                self.commit(lambda t, name=each.name: _forget(t, name))  # type: ignore[misc]
        if damage:
            raise damage
        return deleted

    def stop(self) -> None:
        """Begin no further bin."""
        self.is_stopping = True

    def _condemn_expired(self, transaction: Transaction) -> None:
        for each in self._expired(transaction):
            trash.condemn(transaction, each)

    def _expired(self, view: View) -> list[Entry]:
        def is_expired(each: Entry) -> bool:
            is_unused = each.origin is not None and each.origin.reason == trash.UNUSED
            kept = min(self.retention, READERS_GRACE) if is_unused else self.retention
            # A date is in whole seconds, rounded down.
            return not trash.is_condemned(each) and view.now >= each.modified + 1 + kept

        return list(filter(is_expired, trash.bins(view)))

    def _delete(self, top: Entry) -> int:
        deleted, levels, seen = 0, [[top.object_id]], {objlayout.ROOT, top.object_id}
        while levels[-1]:
            members = [each for found in in_parallel(self._members, levels[-1]) for each in found]
            files = (each for each in members if not each.is_folder)
            objects = [key for each in files for key in extents.objects_of(each)]
            objects = [key for key in objects if key not in seen and not self._is_linked(key)]
            self.store.delete(objects)
            deleted += len(objects)
            levels.append([e.object_id for e in members if e.is_folder and e.object_id not in seen])
            seen.update(levels[-1])
        for level in reversed(levels):
            self.store.delete(level)
            deleted += len(level)
        return deleted

    def _members(self, object_id: str) -> list[Entry]:
        try:
            body, _ = self.store.get(object_id, objlayout.MAX_DIRECTORY_BYTES)
        except NoSuchKey:
            return []
        return list(self._described(objlayout.decode_directory(object_id, body).entries))

    def _described(self, listed: list[Entry | Dirent]) -> Iterator[Entry]:
        for each in listed:
            with suppress(NoSuchKey):
                yield each if isinstance(each, Entry) else describe(self.store, each)

    def _is_linked(self, object_id: str) -> bool:
        """Whether another program gave the object a second name, which may still be in use."""
        if objlayout.is_own_id(object_id):
            return False
        try:
            return self.store.head(object_id).metadata.get("numlinks", "1") not in ("0", "1")
        except NoSuchKey:
            return False


def _forget(transaction: Transaction, name: str) -> None:
    if transaction.find((name,), TRASH):
        transaction.put((name,), None, TRASH)
