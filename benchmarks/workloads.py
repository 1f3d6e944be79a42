"""What is timed. Each workload sets itself up, measures once, and then checks what it got."""

import random
from concurrent.futures import ThreadPoolExecutor

from benchmarks.client import Client, check_bytes, check_listing
from benchmarks.results import GIB, KIB, Sample
from benchmarks.rig import Rig, noise

SMALL = 4 * KIB
MANY = 2000
CONNECTIONS = 16

LOCK_REQUEST = b"""<?xml version="1.0" encoding="utf-8"?>
<D:lockinfo xmlns:D="DAV:">
  <D:lockscope><D:exclusive/></D:lockscope><D:locktype><D:write/></D:locktype>
  <D:owner><D:href>benchmark</D:href></D:owner>
</D:lockinfo>"""

WINDOWS_PROPERTIES = b"""<?xml version="1.0" encoding="utf-8"?>
<D:propertyupdate xmlns:D="DAV:" xmlns:Z="urn:schemas-microsoft-com:"><D:set><D:prop>
  <Z:Win32CreationTime>Mon, 06 Jan 2025 09:00:00 GMT</Z:Win32CreationTime>
  <Z:Win32LastAccessTime>Mon, 06 Jan 2025 09:30:00 GMT</Z:Win32LastAccessTime>
  <Z:Win32LastModifiedTime>Mon, 06 Jan 2025 09:30:00 GMT</Z:Win32LastModifiedTime>
  <Z:Win32FileAttributes>00000020</Z:Win32FileAttributes>
</D:prop></D:set></D:propertyupdate>"""


def piece(number: int, size: int) -> memoryview:
    return noise()[number * size : (number + 1) * size]


def put_small_files(client: Client, folder: str, numbers: range) -> None:
    for number in numbers:
        client.put(f"{folder}file-{number:06}.txt", piece(number, SMALL))


def put_many_files(rig: Rig, folder: str) -> None:
    def put_share(first: int) -> None:
        with rig.connect() as client:
            put_small_files(client, folder, range(first, MANY, CONNECTIONS))

    # Leaving a `with` block would wait for the threads, and Ctrl-C should not.
    pool = ThreadPoolExecutor(CONNECTIONS)
    try:
        list(pool.map(put_share, range(CONNECTIONS)))
    finally:
        pool.shutdown(wait=False)


def save_like_explorer(client: Client, path: str, content: memoryview) -> None:
    client.propfind(path, depth=0, expect=404)
    client.put(path)
    xml = {"Content-Type": "text/xml"}
    terms = {**xml, "Timeout": "Second-3600"}
    lock = client.request("LOCK", path, LOCK_REQUEST, expect=(200,), headers=terms)
    token = lock.headers["lock-token"]
    holder = {"If": f"({token})"}
    client.put(path, content, headers=holder)
    client.request("PROPPATCH", path, WINDOWS_PROPERTIES, expect=(207,), headers=xml | holder)
    client.request("UNLOCK", path, expect=(204,), headers={"Lock-Token": token})


def create_crowded_folder(rig: Rig) -> str:
    folder = rig.new_folder()
    put_many_files(rig, folder)
    return folder


def create_large_file(rig: Rig) -> str:
    path = f"{rig.new_folder()}large.pdf"
    with rig.connect() as client:
        client.put(path, noise())
    return path


def crowded_folder(rig: Rig) -> str:
    return rig.shared("crowded folder", create_crowded_folder)


def large_file(rig: Rig) -> str:
    return rig.shared("large file", create_large_file)


def put_small(rig: Rig) -> Sample:
    folder = rig.new_folder()
    with rig.timed(writes=True) as (client, sample):
        put_small_files(client, folder, range(100))
    return sample


def put_many(rig: Rig) -> Sample:
    folder = rig.new_folder()
    rig.settle()
    with rig.stopwatch(writes=True) as sample:
        put_many_files(rig, folder)
    return sample


def explorer_saves(rig: Rig) -> Sample:
    folder = rig.new_folder()
    with rig.timed(writes=True) as (client, sample):
        for number in range(25):
            save_like_explorer(client, f"{folder}draft-{number}.txt", piece(number, 32 * KIB))
    return sample


def put_large(rig: Rig) -> Sample:
    folder = rig.new_folder()
    with rig.timed(writes=True) as (client, sample):
        client.put(f"{folder}large.pdf", noise())
    return sample


def peak_memory(rig: Rig) -> Sample:
    return Sample(peak_memory=rig.server.peak_memory())


def list_cold(rig: Rig) -> Sample:
    folder = crowded_folder(rig)
    rig.go_cold()
    with rig.timed() as (client, sample):
        listing = client.propfind(folder)
    check_listing(listing, MANY)
    return sample


def list_warm(rig: Rig) -> Sample:
    folder = crowded_folder(rig)
    with rig.relay.unthrottled(), rig.connect() as client:
        client.propfind(folder)
    with rig.timed() as (client, sample):
        listings = [client.propfind(folder) for _ in range(10)]
    for listing in listings:
        check_listing(listing, MANY)
    return sample


def random_reads(rig: Rig) -> Sample:
    path = large_file(rig)
    size = 64 * KIB
    offsets = random.Random(0).sample(range(0, len(noise()) - size, 4 * KIB), 40)
    reads = {offset: bytearray(size) for offset in offsets}
    rig.go_cold()
    with rig.timed() as (client, sample):
        for offset, buffer in reads.items():
            client.get_range(path, offset, memoryview(buffer))
    for offset, buffer in reads.items():
        check_bytes(buffer, noise()[offset : offset + size])
    return sample


def download(rig: Rig, path: str) -> Sample:
    # Filled, so that the kernel maps the buffer's pages now and not while the clock runs.
    buffer = bytearray(b"?") * len(noise())
    with rig.timed() as (client, sample):
        client.get(path, memoryview(buffer))
    check_bytes(buffer, noise())
    return sample


def get_cold(rig: Rig) -> Sample:
    path = large_file(rig)
    rig.go_cold()
    return download(rig, path)


def get_warm(rig: Rig) -> Sample:
    path = large_file(rig)
    with rig.relay.unthrottled():
        download(rig, path)
    return download(rig, path)


def move_folder(rig: Rig) -> Sample:
    source = crowded_folder(rig)
    destination = f"{rig.new_folder()}moved/"
    with rig.timed(writes=True) as (client, sample):
        client.move(source, destination)
    rig.prepared["crowded folder"] = destination
    with rig.relay.unthrottled(), rig.connect() as client:
        check_listing(client.propfind(destination), MANY)
        client.propfind(source, depth=0, expect=404)
    return sample


def delete_folder(rig: Rig) -> Sample:
    folder = crowded_folder(rig)
    with rig.timed(writes=True) as (client, sample):
        client.request("DELETE", folder, expect=(204,))
    del rig.prepared["crowded folder"]
    with rig.connect() as client:
        client.propfind(folder, depth=0, expect=404)
    return sample


def put_huge(rig: Rig) -> Sample:
    path = f"{rig.new_folder()}huge.pdf"
    rig.go_cold()
    with rig.timed(writes=True) as (client, sample):
        client.put(path, *[noise()] * (GIB // len(noise())))
    sample.peak_memory = rig.server.peak_memory()
    rig.prepared["huge file"] = path
    return sample


def patch_huge(rig: Rig) -> Sample:
    path = rig.prepared["huge file"]
    offset = GIB // 2 + SMALL
    patch = random.randbytes(SMALL)
    rig.go_cold()
    with rig.timed(writes=True) as (client, sample):
        client.put(path, patch, headers={"Content-Range": f"bytes {offset}-{offset + SMALL - 1}/*"})
    around = bytearray(3 * SMALL)
    with rig.connect() as client:
        client.get_range(path, offset - SMALL, memoryview(around))
    check_bytes(around, b"".join([piece(0, SMALL), patch, piece(2, SMALL)]))
    return sample
