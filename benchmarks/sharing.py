"""Three servers on one volume, each with more writes than it can commit."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from benchmarks.client import Client, check_listing
from benchmarks.results import Sample
from benchmarks.rig import Rig
from benchmarks.servers import Davs3, Server
from benchmarks.workloads import SMALL, piece

SERVERS = 3
SECONDS = 8


@contextmanager
def _joined(rig: Rig) -> Iterator[list[Server]]:
    """The rig's server and its rivals, all just started, so that each thinks itself alone."""
    rig.go_cold()
    servers = [rig.server]
    with ExitStack() as running:
        while len(servers) < SERVERS:
            folder = rig.server.folder / f"rival-{rig.next_number()}"
            servers.append(Davs3(rig.relay.url, rig.server.bucket, folder))
            running.callback(servers[-1].kill)
            servers[-1].start()
        yield servers
        for rival in servers[1:]:
            rival.stop()


def saturate(rig: Rig, *, connections: int) -> Sample:
    def write(writer: int) -> list[float]:
        waits: list[float] = []
        with Client(servers[writer % SERVERS].port) as client:
            while (started := time.perf_counter()) < deadline:
                client.put(f"{folder}{writer}-{len(waits)}", piece(len(waits), SMALL))
                waits.append(time.perf_counter() - started)
        return waits

    with _joined(rig) as servers:
        # This gives the first server the lease, which the others' first writes must wait out.
        folder = rig.new_folder()
        writers = SERVERS * connections
        deadline = time.perf_counter() + SECONDS
        with rig.stopwatch() as sample, ThreadPoolExecutor(writers) as pool:
            waits = list(pool.map(write, range(writers)))
        sample.writes = [sum(map(len, waits[first::SERVERS])) for first in range(SERVERS)]
        sample.slowest_write = max(map(max, waits))
        with rig.connect() as client:
            check_listing(client.propfind(folder), sum(sample.writes))
    return sample
