"""Watch a davs3 volume's checkpoint from outside, by reading the bucket."""

import json
import time
from typing import Any

from benchmarks.errors import BenchmarkError

CHECKPOINT = "davs3/checkpoint"
JOURNAL = "davs3/journal/"
POLL_INTERVAL = 0.05
TIMEOUT = 300


class CheckpointWatcher:
    """`s3` is a boto3 client that bypasses the relay, so that watching is not counted."""

    def __init__(self, s3: Any, bucket: str) -> None:
        self._s3 = s3
        self._bucket = bucket

    def wait(self) -> None:
        """Return once no record after the checkpoint holds changes."""
        deadline = time.monotonic() + TIMEOUT
        while (goal := self._last_change_after(self._position())) is not None:
            while self._position() < goal:
                if time.monotonic() > deadline:
                    raise BenchmarkError(f"no checkpoint reached record {goal} in {TIMEOUT} s")
                time.sleep(POLL_INTERVAL)

    def _position(self) -> int:
        try:
            return int(self._read_json(CHECKPOINT)["position"])
        except self._s3.exceptions.NoSuchKey:
            return -1

    def _last_change_after(self, position: int) -> int | None:
        after = f"{JOURNAL}{position:020}" if position >= 0 else ""
        pages = self._s3.get_paginator("list_objects_v2").paginate(
            Bucket=self._bucket, Prefix=JOURNAL, StartAfter=after
        )
        keys = [item["Key"] for page in pages for item in page.get("Contents", ())]
        for key in reversed(keys):
            if self._read_json(key)["changes"]:
                return int(key.removeprefix(JOURNAL))
        return None

    def _read_json(self, key: str) -> Any:
        """Records and the checkpoint both keep their JSON on the second line."""
        content = self._s3.get_object(Bucket=self._bucket, Key=key)["Body"].read()
        return json.loads(content.split(b"\n", 2)[1])
