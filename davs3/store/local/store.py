"""The store interface on a folder."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from davs3.errors import Damaged
from davs3.store.base import Download, Metadata, NoSuchKey, ObjectInfo, Store, Upload, Watcher
from davs3.store.local.disk import plain_errors
from davs3.store.local.folder import Folder
from davs3.store.local.upload import LocalUpload, copy_into
from davs3.store.meter import Meter


class LocalStore(Store):
    """The folder is created by the first write. A key cannot also be a directory of other keys."""

    def __init__(self, folder: Path) -> None:
        self._root = Path(os.path.expanduser(folder)).absolute()
        self._folder = Folder(self._root)
        self._meter = Meter()
        self.location = str(self._root)

    def open(self, key: str, start: int = 0, end: int | None = None) -> Download:
        with plain_errors(self._root):
            return self._folder.open(key, start, end)

    def free_space(self) -> int | None:
        with plain_errors(self._root):
            return shutil.disk_usage(self._root).free

    def head(self, key: str) -> ObjectInfo:
        with self.open(key) as download:
            return download.info

    def put(
        self, key: str, data: bytes, metadata: Metadata | None = None, *, expect: str | None = None
    ) -> str:
        def write() -> str:
            with plain_errors(self._root), self._folder.draft(metadata or {}) as draft:
                draft.write(data, 0)
                self._folder.publish(draft, len(data), key, expect)
                return draft.etag

        return self._meter.run("put_object", key, write)

    def copy(self, source: str, key: str, size: int, metadata: Metadata) -> None:
        with (
            plain_errors(self._root),
            self._folder.open(source) as file,
            self._folder.draft(metadata) as draft,
        ):
            copy_into(draft, 0, file)
            self._folder.publish(draft, file.info.size, key)

    def begin_upload(self, key: str, metadata: Metadata) -> Upload:
        with plain_errors(self._root):
            return LocalUpload(self._folder, key, metadata)

    def delete(self, keys: Iterable[str]) -> None:
        with plain_errors(self._root):
            self._folder.remove(keys)

    def scan(self, prefix: str = "", after: str = "") -> Iterator[ObjectInfo]:
        """Files that are not in our form are listed too, with an empty ETag."""
        with plain_errors(self._root):
            for key, entry in self._folder.walk(prefix, after):
                if info := self._describe(key, entry):
                    yield info

    def watch(self, watcher: Watcher) -> None:
        self._meter.watcher = watcher

    def _describe(self, key: str, entry: os.DirEntry[str]) -> ObjectInfo | None:
        """Return None for a file that has been deleted since its directory was read."""
        try:
            if entry.is_file(follow_symlinks=False):
                with suppress(Damaged, PermissionError), self._folder.open(key) as file:
                    return replace(file.info, metadata={})
            status = entry.stat(follow_symlinks=False)
        except (NoSuchKey, FileNotFoundError):
            return None
        return ObjectInfo(key, status.st_size, "", status.st_mtime)
