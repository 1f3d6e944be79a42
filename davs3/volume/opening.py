"""Recognising a volume in a store, and making one where there is none."""

import json
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Final

from davs3 import objlayout
from davs3.errors import Damaged, SetupError
from davs3.objlayout import ROOT, SELF, new_entry, new_id
from davs3.store import ABSENT, Conflict, NoSuchKey, Store, require_conditions
from davs3.volume import records
from davs3.volume.journal import read_checkpoint

FORMAT: Final = "davs3/format"
FORMAT_VERSION: Final = 1

_OURS: Final = "davs3/"
_LITTER: Final = {".DS_Store", "Thumbs.db", "desktop.ini"}


@dataclass(frozen=True, slots=True)
class Identity:
    volume_id: str | None
    """None for a place that davs3 has not written to yet."""
    has_root: bool = True


def prepare(store: Store, now: float, *, read_only: bool) -> Identity:
    """Check that `store` holds a volume or nothing, and complete it unless `read_only`.

    Several servers may do this at once, and a crash at any step is made good by the next start.
    """
    volume_id = _read_format(store)
    if volume_id is None and not _has_dirent_root(store):
        strangers = _strangers(store)
        # Unless another server has made a volume here in the meantime.
        if strangers and (volume_id := _read_format(store)) is None:
            raise SetupError(
                f"{store.location} holds objects that are not a davs3 volume (such as "
                f"{strangers[0]!r}); use a prefix or folder of its own, such as "
                f"{store.location.rstrip('/')}/drive"
            )
    if not read_only and store.conditional:
        require_conditions(store)
    if volume_id is None and not read_only:
        described = {"format": FORMAT_VERSION, "volume": new_id(), "encryption": None}
        _create(store, FORMAT, json.dumps(described).encode() + b"\n")
        volume_id = _read_format(store)
    if _has_checkpoint(store):
        return Identity(volume_id)
    if read_only or volume_id is None:
        return Identity(volume_id, has_root=_exists(store, ROOT))
    if not _exists(store, ROOT):
        root = new_entry(SELF, ROOT, int(now), is_folder=True)
        _create(store, ROOT, b"", objlayout.object_metadata(root, 0, volume_id))
    _create(store, records.CHECKPOINT, records.encode_checkpoint(records.Checkpoint()))
    return Identity(volume_id)


def _read_format(store: Store) -> str | None:
    try:
        described = json.loads(store.get(FORMAT, 1 << 16)[0])
        version = described["format"]
        if version > FORMAT_VERSION or described["encryption"] is not None:
            raise SetupError(
                f"{store.location} was written by a newer davs3 (format version {version}; "
                f"this one reads up to {FORMAT_VERSION}, unencrypted); upgrade davs3"
            )
        return str(described["volume"])
    except NoSuchKey:
        return None
    except (ValueError, LookupError, TypeError) as error:
        raise Damaged(f"object {FORMAT} is damaged ({error}); restore it from a backup") from error


def _has_dirent_root(store: Store) -> bool:
    """Whether object 0 is the root of a dirent layout, and not a file that has that name."""
    try:
        body, info = store.get(ROOT, objlayout.MAX_DIRECTORY_BYTES)
        objlayout.decode_directory(ROOT, body)
    except (NoSuchKey, Damaged):
        return False
    return bool(body or objlayout.stated_as_folder(info.metadata))


def _strangers(store: Store) -> list[str]:
    """A sample of the keys that would make this someone else's place."""
    return [
        info.key
        for info in islice(store.scan(), 100)
        if not info.key.startswith(_OURS + "probe/")
        and info.key not in _LITTER
        and not (info.key == ROOT and info.size == 0)
    ]


def _has_checkpoint(store: Store) -> bool:
    """False only while the volume is being made. One in use cannot do without it."""
    if read_checkpoint(store)[1] != ABSENT:
        return True
    in_use = any(store.scan(records.JOURNAL))
    with suppress(NoSuchKey):
        body, _ = store.get(ROOT, objlayout.MAX_DIRECTORY_BYTES)
        in_use |= objlayout.decode_directory(ROOT, body).position > 0
    if in_use and read_checkpoint(store)[1] == ABSENT:
        raise Damaged(f"object {records.CHECKPOINT} is missing; restore it from a backup")
    return in_use


def _exists(store: Store, key: str) -> bool:
    try:
        store.head(key)
    except NoSuchKey:
        return False
    return True


def _create(store: Store, key: str, body: bytes, metadata: dict[str, str] | None = None) -> None:
    with suppress(Conflict):
        store.put(key, body, metadata, expect=ABSENT)
