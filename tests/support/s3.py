"""S3 servers on loopback, and places to keep a volume. Importing this does not need pytest."""

import os
import random
import secrets
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from davs3.store import Store, open_store

BUCKET = "davs3-test"
"""Both launchers create it. SeaweedFS sets disk aside for every bucket, so tests share this one."""

_GRPC_OFFSET = 10_000


def find_program(name: str) -> str | None:
    """Look beside this Python, where pip puts programs, and then along the path."""
    folders = [str(Path(sys.executable).parent), os.environ.get("PATH", ""), "/usr/sbin", "/sbin"]
    return shutil.which(name, path=os.pathsep.join(folders))


def need(name: str) -> str:
    """Return the path of an outside program. Without it, skip the test, or in CI fail it."""
    import pytest

    path = find_program(name)
    if path is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"{name} is not installed")
    return path


def isolate_environment(scratch: Path) -> None:
    """Keep this process and its children from the user's settings and from any real AWS."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "DAVS3_")) or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ.update(
        AWS_ACCESS_KEY_ID="testing",
        AWS_SECRET_ACCESS_KEY="testing",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_CONFIG_FILE=str(scratch / "no-aws-config"),
        AWS_SHARED_CREDENTIALS_FILE=str(scratch / "no-aws-credentials"),
        BOTO_CONFIG=str(scratch / "no-boto-config"),
        NO_PROXY="*",
    )
    for kind in ("cache", "config", "data", "state"):
        os.environ[f"XDG_{kind.upper()}_HOME"] = str(scratch / kind)


@cache
def s3_client(endpoint_url: str) -> Any:
    """A plain boto3 client, to look at a bucket behind the product's back."""
    config = Config(
        retries={"total_max_attempts": 1},
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    return boto3.Session().client("s3", endpoint_url=endpoint_url, config=config)


@dataclass(frozen=True)
class Place:
    """An empty place for a volume."""

    location: str
    endpoint_url: str | None = None

    @property
    def args(self) -> list[str]:
        """How the command line names it."""
        return [
            self.location,
            *(["--endpoint-url", self.endpoint_url] if self.endpoint_url else []),
        ]

    def open(self) -> Store:
        return open_store(self.location, self.endpoint_url)


class S3Place(Place):
    @classmethod
    def fresh(cls, endpoint_url: str) -> "S3Place":
        return cls(f"s3://{BUCKET}/{secrets.token_hex(8)}", endpoint_url)

    @property
    def client(self) -> Any:
        return s3_client(self.endpoint_url)

    @property
    def bucket(self) -> str:
        return self.location.split("/")[2]

    @property
    def prefix(self) -> str:
        """What stands before every key, with its final slash."""
        return "".join(f"{name}/" for name in self.location.split("/")[3:])


def free_ports(count: int) -> list[int]:
    """Find ports that are free, as is each plus 10,000, which SeaweedFS also takes.

    All lie below the range from which the system serves outgoing connections.
    """
    ports = []
    with ExitStack() as held:
        for port in random.SystemRandom().sample(range(12_000, 22_000), 1000):
            try:
                for taken in (port, port + _GRPC_OFFSET):
                    held.enter_context(socket.socket()).bind(("127.0.0.1", taken))
            except OSError:
                continue
            ports.append(port)
            if len(ports) == count:
                return ports
    raise RuntimeError("no free ports on 127.0.0.1")


@contextmanager
def moto_server(scratch: Path) -> Iterator[str]:
    """Run moto in a process of its own, and yield its endpoint URL."""
    (port,) = free_ports(1)
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]
    with _serving(command, port, scratch) as endpoint_url:
        yield endpoint_url


@contextmanager
def seaweed_server(scratch: Path) -> Iterator[str]:
    """Run SeaweedFS on loopback and without telemetry, and yield its endpoint URL."""
    s3, master, volume, filer = free_ports(4)
    data = scratch / "data"
    data.mkdir(parents=True, exist_ok=True)
    command = [
        find_program("weed") or "weed",
        "server",
        f"-dir={data}",
        "-ip=127.0.0.1",
        "-ip.bind=127.0.0.1",
        "-master.telemetry=false",
        "-s3",
        f"-s3.port={s3}",
        f"-master.port={master}",
        f"-volume.port={volume}",
        f"-filer.port={filer}",
        "-s3.port.iceberg=0",
        "-s3.port.lance=0",
        "-volume.max=400",
        "-master.volumeSizeLimitMB=1024",
    ]
    with _serving(command, s3, scratch) as endpoint_url:
        yield endpoint_url


@contextmanager
def _serving(command: list[str], port: int, scratch: Path) -> Iterator[str]:
    endpoint_url = f"http://127.0.0.1:{port}"
    scratch.mkdir(parents=True, exist_ok=True)
    log = scratch / "server.log"
    with log.open("wb") as output:
        server = subprocess.Popen(
            command, cwd=scratch, stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
    try:
        deadline = time.monotonic() + 90
        while not _takes_writes(endpoint_url):
            if server.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{command[0]} did not start:\n{log.read_text()[-2000:]}")
            time.sleep(0.1)
        yield endpoint_url
    finally:
        # The data is scratch, and SeaweedFS lingers for many seconds if asked politely.
        server.kill()
        server.wait()


def _takes_writes(endpoint_url: str) -> bool:
    client = s3_client(endpoint_url)
    try:
        if BUCKET not in [bucket["Name"] for bucket in client.list_buckets()["Buckets"]]:
            client.create_bucket(Bucket=BUCKET)
        client.put_object(Bucket=BUCKET, Key="ready", Body=bytes(4096))
        client.delete_object(Bucket=BUCKET, Key="ready")
    except (BotoCoreError, ClientError):
        return False
    return True
