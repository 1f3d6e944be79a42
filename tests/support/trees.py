"""Trees of files and sets of objects, in forms that can be compared."""

import hashlib
from contextlib import closing
from pathlib import Path

from tests.support.s3 import Place

AWKWARD_NAMES = [
    "me@example.org",
    "s3magic@x@0@s3magic@",
    " spaces  everywhere ",
    "#?&=+;,'\"<>",
    "back\\slash",
    "...",
    "Case",
    "case",
    "naïve 日本語 🗂",
    "é" * 127 + "x",
]


def digests(root: Path) -> dict[str, str | None]:
    """The hash of each file beneath `root`, and None for each folder."""
    return {
        str(path.relative_to(root)): None if path.is_dir() else digest(path.read_bytes())
        for path in root.rglob("*")
    }


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def objects(place: Place) -> dict[str, tuple]:
    """Every key, with all that a write to it would change."""
    with closing(place.open()) as store:
        return {each.key: (each.etag, each.size, each.modified) for each in store.scan()}
