"""The four contenders: how each is started, restarted and measured from outside."""

import os
import shutil
import signal
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path

from benchmarks.errors import BenchmarkError
from benchmarks.processes import executable, family, is_listening, peak_memory, version_of
from tests.support.keys import new_key_file
from tests.support.s3 import free_ports

DAVS3 = "davs3"
JUICEFS = "juicefs"
RCLONE = "rclone"
RCLONE_CACHED = "rclone-cached"

START_TIMEOUT = 60
STOP_TIMEOUT = 120


class Server(ABC):
    """A WebDAV server on `bucket` at `endpoint`, with all its local files under `folder`."""

    name: str
    program: str

    def __init__(self, endpoint: str, bucket: str, folder: Path) -> None:
        self.endpoint = endpoint
        self.bucket = bucket
        self.folder = folder
        self.cache = folder / "cache"
        self.port = 0
        self._process: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def arguments(self) -> list[str]:
        """What follows the program's name on the command line that serves the bucket."""

    @classmethod
    def version(cls) -> str:
        return version_of(cls.program)

    def start(self) -> None:
        """Start with an empty cache folder, and return when the port accepts connections."""
        (self.port,) = free_ports(1)
        self.cache.mkdir(mode=0o700, parents=True)
        with (self.folder / "output.log").open("ab") as log:
            self._process = subprocess.Popen(
                [executable(self.program), *self.arguments()],
                cwd=self.folder,
                env={**os.environ, "XDG_CACHE_HOME": str(self.cache)},  # Where rclone caches.
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        deadline = time.monotonic() + START_TIMEOUT
        while not is_listening(self.port):
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise BenchmarkError(f"{self.name} did not start")
            time.sleep(0.005)
        print(f"  {self.name} is pid {self._worker()} on port {self.port}", file=sys.stderr)

    def stop(self) -> None:
        """Shut down cleanly, and drop the cache folder."""
        assert self._process is not None
        os.killpg(self._process.pid, signal.SIGTERM)
        try:
            self._process.wait(STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            raise BenchmarkError(f"{self.name} did not stop in {STOP_TIMEOUT} s") from None
        self.kill()
        shutil.rmtree(self.cache)

    def restart(self) -> None:
        self.stop()
        self.start()

    def kill(self) -> None:
        if self._process is not None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None

    @contextmanager
    def writing_through(self) -> Iterator[None]:
        """Inside, whatever the server acknowledges is in the bucket."""
        yield

    def peak_memory(self) -> int:
        """The most bytes that were resident at once since the last start."""
        return peak_memory(self._worker())

    def last_words(self) -> str:
        logs = sorted(self.folder.glob("*.log"))
        lines = (line for log in logs for line in log.read_text("latin-1").splitlines()[-25:])
        return "\n".join(lines)

    def _worker(self) -> int:
        """The process that does the work, which a launcher may have forked."""
        assert self._process is not None
        return max(family(self._process.pid), key=peak_memory)


class Davs3(Server):
    name = DAVS3
    program = "davs3"

    @classmethod
    def version(cls) -> str:
        return f"davs3 {metadata.version('davs3')}"

    def arguments(self) -> list[str]:
        return [
            *("serve", f"s3://{self.bucket}", "--endpoint-url", self.endpoint),
            *("--port", str(self.port), "--cache-dir", str(self.cache), "--anonymous"),
        ]


class EncryptedDavs3(Davs3):
    def arguments(self) -> list[str]:
        return [*super().arguments(), "--key-file", str(self.folder / "volume.key")]

    def start(self) -> None:
        if not (self.folder / "volume.key").exists():
            new_key_file(self.folder)
        super().start()


class JuiceFS(Server):
    name = JUICEFS
    program = "juicefs"
    database = "meta.db"

    def start(self) -> None:
        if not (self.folder / self.database).exists():
            self._format()
        super().start()

    def arguments(self) -> list[str]:
        return [
            *("webdav", "--no-usage-report", "--no-agent", "--enable-proppatch"),
            *("--cache-dir", str(self.cache), "--log", str(self.folder / "juicefs.log")),
            *(f"sqlite3://{self.database}", f"127.0.0.1:{self.port}"),
        ]

    def _format(self) -> None:
        command = [
            *(executable(self.program), "format", "--storage", "minio"),
            *("--bucket", f"{self.endpoint}/{self.bucket}"),
            *("--access-key", os.environ["AWS_ACCESS_KEY_ID"]),
            *("--secret-key", os.environ["AWS_SECRET_ACCESS_KEY"]),
            *(f"sqlite3://{self.database}", "vol"),
        ]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)
        if done.returncode:
            raise BenchmarkError(f"juicefs format failed:\n{done.stderr}")


class Rclone(Server):
    name = RCLONE
    program = "rclone"

    def arguments(self) -> list[str]:
        remote = (
            ":s3,provider=SeaweedFS,env_auth=true,directory_markers=true,no_check_bucket=true,"
            f"endpoint='{self.endpoint}':{self.bucket}"
        )
        return ["serve", "webdav", remote, "--addr", f"127.0.0.1:{self.port}"]


class CachedRclone(Rclone):
    """Answers a PUT before S3 has the data, so it is no peer for writes."""

    name = RCLONE_CACHED
    _caching = True

    def arguments(self) -> list[str]:
        caching = [
            *("--vfs-cache-mode", "full", "--use-server-modtime"),
            *("--vfs-read-chunk-streams", "8", "--vfs-read-chunk-size", "8M"),
        ]
        return super().arguments() + (caching if self._caching else [])

    @contextmanager
    def writing_through(self) -> Iterator[None]:
        self._caching = False
        self.restart()
        yield
        self._caching = True
        self.restart()


SERVERS: dict[str, type[Server]] = {
    server.name: server for server in (Davs3, JuiceFS, Rclone, CachedRclone)
}
