"""Workloads that show how davs3's costs grow with a folder and with a volume."""

from functools import partial

from benchmarks.client import check_listing
from benchmarks.errors import BenchmarkError
from benchmarks.filling import fill_folders
from benchmarks.results import Sample
from benchmarks.rig import Rig
from benchmarks.workloads import put_small_files


def fill(rig: Rig, files: int) -> str:
    fill_folders(rig, [f"/holds-{files}"], files)
    return f"/holds-{files}/"


def folder_of(rig: Rig, files: int) -> str:
    return rig.shared(f"folder of {files}", partial(fill, files=files))


def start_up(rig: Rig) -> Sample:
    """From the command to the first answer that needs the volume."""
    rig.settle()
    rig.server.stop()
    with rig.stopwatch() as sample:
        rig.server.start()
        with rig.connect() as client:
            client.propfind("/", depth=0)
    return sample


def start_up_large(rig: Rig, *, files: int) -> Sample:
    folder_of(rig, files)
    return start_up(rig)


def list_folder(rig: Rig, *, files: int, cold: bool) -> Sample:
    folder = folder_of(rig, files)
    if cold:
        rig.go_cold()
    else:
        with rig.connect() as client:
            client.propfind(folder)
    with rig.timed() as (client, sample):
        listing = client.propfind(folder)
    check_listing(listing, files)
    sample.first_byte = listing.first_byte
    return sample


def draw_page(rig: Rig, *, files: int) -> Sample:
    folder = folder_of(rig, files)
    with rig.connect() as client:
        client.request("GET", folder, expect=(200,))
    with rig.timed() as (client, sample):
        page = client.request("GET", f"{folder}?page=2", expect=(200,))
    if f"{files:,} items".encode() not in page.body:
        raise BenchmarkError(f"the page does not count {files:,} items")
    return sample


def put_into(rig: Rig, folder: str) -> Sample:
    """Time 100 new files, after one that makes the server load the folder."""
    first = 101 * rig.next_number()
    with rig.connect() as client:
        put_small_files(client, folder, range(first, first + 1))
    with rig.timed(writes=True) as (client, sample):
        put_small_files(client, folder, range(first + 1, first + 101))
    return sample


def put_into_empty(rig: Rig) -> Sample:
    return put_into(rig, rig.new_folder())


def put_into_large(rig: Rig, *, files: int) -> Sample:
    return put_into(rig, folder_of(rig, files))
