"""Where a store is, as a person types it: `s3://bucket[/prefix]`, or the path of a folder."""

import re
from typing import Final

_SCHEME: Final = "s3://"
_URL: Final = re.compile(r"[a-z][a-z0-9+.-]*://|s3:", re.IGNORECASE)


def is_s3(location: str) -> bool:
    return location[: len(_SCHEME)].lower() == _SCHEME


def is_folder(location: str) -> bool:
    """False for a URL of another kind, or a mistyped one, which must not become a folder."""
    return bool(location) and not _URL.match(location)


def bucket_and_prefix(location: str) -> tuple[str, str]:
    bucket, _, prefix = location[len(_SCHEME) :].partition("/")
    return bucket, prefix
