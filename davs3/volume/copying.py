"""Copying a file or a subtree out of sight, ready for one commit to publish it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from davs3 import objlayout
from davs3.content import extents
from davs3.objlayout import Entry, new_id
from davs3.parallel import in_parallel
from davs3.store import Store
from davs3.volume.data import Data
from davs3.volume.subtree import Subtree


class Copy:
    """New objects for every entry of a subtree. `top` names them all once `store` returns."""

    def __init__(self, store: Store, data: Data, source: Subtree, now: int) -> None:
        self._store = store
        self._data = data
        self._now = now
        self._steps: list[Callable[[], object]] = []
        self.object_ids: list[str] = []
        copies: dict[str, Entry] = {}
        for _, folder, listed in reversed(source.folders):
            members = [copies[e.object_id] if e.is_folder else self._file(e) for e in listed]
            copies[folder.object_id] = self._folder(folder, members)
        self.top = copies[source.top.object_id] if copies else self._file(source.top)

    def store(self) -> None:
        try:
            in_parallel(lambda step: step(), self._steps, 32)
        except Exception:
            self._data.drop(self.object_ids)
            raise

    def _file(self, original: Entry) -> Entry:
        copy = self._renewed(original)
        objects = extents.objects_of(original)
        renamed = {each: new_id() if original.extents else copy.object_id for each in objects}
        for source, size in objects.items():
            self._plan(
                renamed[source], partial(self._data.copy, source, renamed[source], size, copy)
            )
        if original.extents:
            moved = (each._replace(object_id=renamed[each.object_id]) for each in original.extents)
            return replace(copy, extents=tuple(moved))
        return copy

    def _folder(self, original: Entry, members: list[Entry]) -> Entry:
        copy = replace(self._renewed(original), size=sum(each.size for each in members))

        def put() -> None:
            body = objlayout.encode_directory(members, copy.position)
            self._store.put(copy.object_id, body, self._data.metadata(copy, len(body)))

        self._plan(copy.object_id, put)
        return copy

    def _renewed(self, original: Entry) -> Entry:
        fresh = new_id()
        return replace(
            original,
            object_id=fresh,
            file_id=fresh,
            version=fresh,
            created=self._now,
            written=self._now,
            prior_modified=None,
            older_dates=None,
        )

    def _plan(self, object_id: str, step: Callable[[], object]) -> None:
        self.object_ids.append(object_id)
        self._steps.append(step)
