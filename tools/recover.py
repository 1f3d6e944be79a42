#!/usr/bin/env python3
"""Copy the files of a davs3 volume into a folder, without davs3.

This knows the dirent grammar and, of the attribute record, only extents. What it cannot recover is
named, and the exit status is then 1. The volume is only read.
Stop its servers first: changes that are still in the journal are not seen.
"""

import argparse
import base64
import hashlib
import json
import os
import re
import shutil
import sys
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

ENTRY = re.compile(rb"s3magic@([^@]*)@([^@]*)@s3magic@")


class Folder:
    """Each object is a file: a line of JSON, then the bytes."""

    def __init__(self, location: str) -> None:
        self.root = Path(location)

    def open(self, key: str) -> tuple[dict[str, str], Any]:
        """Return the object's metadata and a stream of its bytes, or raise KeyError."""
        try:
            stream = (self.root / key).open("rb")
        except FileNotFoundError:
            raise KeyError(key) from None
        return json.loads(stream.readline())["metadata"], stream


class Bucket:
    def __init__(self, location: str, endpoint_url: str | None) -> None:
        import boto3

        self.s3 = boto3.client("s3", endpoint_url=endpoint_url)
        self.bucket, _, prefix = location.removeprefix("s3://").partition("/")
        self.prefix = f"{prefix.strip('/')}/".lstrip("/")

    def open(self, key: str) -> tuple[dict[str, str], Any]:
        try:
            found = self.s3.get_object(Bucket=self.bucket, Key=self.prefix + key)
        except self.s3.exceptions.NoSuchKey:
            raise KeyError(key) from None
        return {name.lower(): value for name, value in found["Metadata"].items()}, found["Body"]


Volume = Folder | Bucket
Attributes = dict[str, Any]


def recover(
    volume: Volume, key: str, path: Path, attributes: Attributes, above: tuple[str, ...] = ()
) -> Iterator[str]:
    """Write object `key` to `path`, with all beneath it. Yield a line for each failure."""
    try:
        if path.name == ".." or key in above:
            raise ValueError("the entry leads out of its folder")
        if "extents" in attributes:
            join_extents(volume, attributes, path)
            return
        for name, child, known in copy_object(volume, key, path):
            yield from recover(volume, child, path / name, known, (*above, key))
    except KeyError as missing:
        yield f"{path}: there is no object {missing.args[0]}"
    except Exception as error:  # One bad object must not cost the others.
        yield f"{path}: {error}"


def copy_object(volume: Volume, key: str, path: Path) -> list[tuple[str, str, Attributes]]:
    """Make the file or folder. Return a folder's entries as (name, object id, attributes)."""
    metadata, stream = volume.open(key)
    with closing(stream):
        kind = metadata.get("filetype")
        start = b"" if kind else stream.read(8)
        # Without attributes, an empty object could be either kind. Its name is the only clue.
        seems_folder = start == b"s3magic@" if start else "." not in path.name
        if kind == "DIRECTORY" or key == "0" or (not kind and seems_folder):
            body = start + stream.read()
            if ENTRY.sub(b"", body):
                raise ValueError(f"directory object {key} is damaged")
            path.mkdir(parents=True)
            return entries_of(body)
        with path.open("xb") as file:
            file.write(start)
            shutil.copyfileobj(stream, file)
        return []


def entries_of(directory: bytes) -> list[tuple[str, str, Attributes]]:
    pairs, record = ENTRY.findall(directory), {}
    with suppress(KeyError, ValueError, zlib.error):  # Plain files can do without it.
        record = json.loads(zlib.decompress(base64.b64decode(dict(pairs)[b"."])))["entries"]
    return [
        (
            os.fsdecode(name.replace(b"/", b"@")),
            child.decode(),
            record.get(hashlib.sha256(name + b"@" + child).hexdigest()[:16], {}),
        )
        for name, child in pairs
        if name != b"."
    ]


def join_extents(volume: Volume, attributes: Attributes, path: Path) -> None:
    with path.open("xb") as file:
        for offset, length, key, skip, _ in attributes["extents"]:
            file.seek(offset)
            with closing(volume.open(key)[1]) as stream:
                while length:
                    if not (block := stream.read(min(skip or length, 1 << 20))):
                        raise ValueError(f"object {key} is too short")
                    if skip:
                        skip -= len(block)
                    else:
                        length -= file.write(block)
        file.truncate(attributes["s"])


def is_at_rest(volume: Volume) -> bool:
    """Whether the journal ends at the checkpoint, whose second line says where that is."""
    with suppress(KeyError, ValueError, IndexError):
        with closing(volume.open("davs3/checkpoint")[1]) as stream:
            position = json.loads(stream.read().split(b"\n")[1])["position"]
        volume.open(f"davs3/journal/{position + 1:020}")[1].close()
        return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volume", help="s3://bucket[/prefix], or a folder")
    parser.add_argument("target", type=Path, help="a folder that does not exist yet")
    parser.add_argument("--endpoint-url", help="the S3 server, if it is not AWS")
    args = parser.parse_args()
    is_s3 = args.volume.startswith("s3://")
    volume = Bucket(args.volume, args.endpoint_url) if is_s3 else Folder(args.volume)
    try:
        volume.open("0")[1].close()
    except KeyError:
        sys.exit(f"{args.volume} has no object 0, so it is not a volume")
    except Exception as error:
        sys.exit(f"cannot read {args.volume}: {error}")
    failures = list(recover(volume, "0", args.target, {}))
    if not is_at_rest(volume):
        failures.append("the latest changes: they are still in the journal")
    sys.exit("\n".join(f"not recovered: {each}" for each in failures) or 0)


if __name__ == "__main__":
    main()
