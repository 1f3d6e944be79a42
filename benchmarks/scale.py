"""Workloads on a volume of very many files, spread evenly over folders."""

import subprocess
import time

from benchmarks import growth
from benchmarks.client import check_listing
from benchmarks.errors import BenchmarkError
from benchmarks.filling import fill_folders
from benchmarks.processes import executable, peak_memory
from benchmarks.results import Sample
from benchmarks.rig import Rig

FOLDERS = 200
PATHS = [f"/part-{number:03}" for number in range(FOLDERS)]


def prepare(rig: Rig, files: int) -> None:
    def fill(rig: Rig) -> str:
        fill_folders(rig, PATHS, files // FOLDERS)
        return "/"

    rig.shared("large volume", fill)


def start_up(rig: Rig, *, files: int) -> Sample:
    prepare(rig, files)
    sample = growth.start_up(rig)
    sample.peak_memory = rig.server.peak_memory()
    return sample


def list_one(rig: Rig, *, files: int) -> Sample:
    return _list_cold(rig, PATHS[:1], files)


def list_all(rig: Rig, *, files: int) -> Sample:
    return _list_cold(rig, PATHS, files)


def _list_cold(rig: Rig, paths: list[str], files: int) -> Sample:
    prepare(rig, files)
    rig.go_cold()
    with rig.timed() as (client, sample):
        listings = [client.propfind(f"{path}/") for path in paths]
    for listing in listings:
        check_listing(listing, files // FOLDERS)
    sample.peak_memory = rig.server.peak_memory()
    return sample


def fsck(rig: Rig, *, files: int) -> Sample:
    prepare(rig, files)
    rig.settle()
    volume = f"s3://{rig.server.bucket}", "--endpoint-url", rig.relay.url
    command, peak = [executable("davs3"), "fsck", *volume], 0
    with (
        (rig.server.folder / "fsck.log").open("wb") as log,
        rig.stopwatch() as sample,
        subprocess.Popen(command, stdout=log, stderr=log) as process,
    ):
        # The figure that comes with its exit would count the memory of this process too.
        while process.poll() is None:
            peak = max(peak, peak_memory(process.pid))
            time.sleep(0.02)
    if process.returncode:
        raise BenchmarkError(f"fsck exited with {process.returncode}")
    sample.peak_memory = peak
    return sample
