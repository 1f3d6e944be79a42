"""Run the rows: one server at a time, each on a new bucket of the same store."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.checkpoint import CheckpointWatcher
from benchmarks.errors import BenchmarkError
from benchmarks.plan import Row, Section
from benchmarks.relay import Relay
from benchmarks.report import summarize
from benchmarks.results import Results, Sample
from benchmarks.rig import Rig, make_bucket, noise
from benchmarks.servers import DAVS3, SERVERS
from tests.support.s3 import isolate_environment, s3_client, seaweed_server

SLOW = 5
"""Seconds beyond which noise is small against the time itself, and one run is enough."""


def run(sections: Sequence[Section], servers: Sequence[str], repeat: int, results: Results) -> None:
    """Add to `results` row by row, so that the caller keeps what preceded a failure."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="davs3-benchmark-")))
        isolate_environment(scratch)
        store_url = stack.enter_context(seaweed_server(scratch / "seaweedfs"))
        relay = stack.enter_context(Relay(store_url))
        noise()  # Made now, so that no clock is running.
        for section in sections:
            for server in servers:
                if rows := [row for row in section.rows if server in row.servers]:
                    print(f"{section.title}: {server}", file=sys.stderr)
                    with rigged(
                        server, scratch / f"{section.name}-{server}", relay, store_url
                    ) as rig:
                        for row in rows:
                            samples = list(measure(row, rig, repeat))
                            results.setdefault(row.name, {})[server] = samples


def measure(row: Row, rig: Rig, repeat: int) -> Iterator[Sample]:
    for attempt in range(1 if row.once else repeat):
        sample = row.run(rig)
        print(f"  {row.name}: {summarize([sample])}", file=sys.stderr)
        yield sample
        if attempt == 0 and (sample.seconds or 0) > SLOW:
            return


@contextmanager
def rigged(name: str, folder: Path, relay: Relay, store_url: str) -> Iterator[Rig]:
    s3 = s3_client(store_url)
    bucket = folder.name
    make_bucket(store_url, bucket)

    folder.mkdir()
    server = SERVERS[name](relay.url, bucket, folder)
    try:
        server.start()
        yield Rig(
            server, relay, store_url, CheckpointWatcher(s3, bucket) if name == DAVS3 else None
        )
    except (BenchmarkError, OSError) as error:
        raise BenchmarkError(f"{name}: {error}\nIts last output:\n{server.last_words()}") from error
    finally:
        server.kill()
