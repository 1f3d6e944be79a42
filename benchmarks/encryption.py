"""An encrypted volume against a plain one. They take turns, so both meet the same machine."""

from collections.abc import Callable

from benchmarks import workloads
from benchmarks.errors import BenchmarkError
from benchmarks.results import Sample
from benchmarks.rig import Rig, make_bucket, noise
from benchmarks.servers import Davs3, EncryptedDavs3, Server
from tests.support.s3 import s3_client

Workload = Callable[[Rig], Sample]


def side_by_side(rig: Rig, *, workload: Workload) -> Sample:
    kinds = [Davs3, EncryptedDavs3]
    if rig.next_number() % 2:
        kinds.reverse()
    samples = {kind: _on_a_new_process(_companion(rig, kind), workload) for kind in kinds}
    samples[EncryptedDavs3].plain = samples[Davs3]
    return samples[EncryptedDavs3]


def put(rig: Rig) -> Sample:
    before = _stored_bytes(rig)
    sample = workloads.put_large(rig)
    sample.peak_memory = rig.server.peak_memory()
    rig.go_cold()  # Stopping writes the checkpoint, so the directories count too.
    sample.stored_ratio = (_stored_bytes(rig) - before) / len(noise())
    return sample


def get(rig: Rig) -> Sample:
    sample = workloads.get_cold(rig)
    sample.peak_memory = rig.server.peak_memory()
    return sample


def copy(rig: Rig) -> Sample:
    source, destination = workloads.large_file(rig), f"{rig.new_folder()}copy.pdf"
    rig.go_cold()
    with rig.timed() as (client, sample):
        client.copy(source, destination)
    sample.peak_memory = rig.server.peak_memory()
    with rig.relay.unthrottled():
        workloads.download(rig, destination)
    return sample


def _companion(rig: Rig, kind: type[Server]) -> Rig:
    if kind not in rig.companions:
        bucket = f"{rig.server.bucket}-{kind.__name__.lower()}"
        make_bucket(rig.store_url, bucket)
        server = kind(rig.relay.url, bucket, rig.server.folder / bucket)
        server.folder.mkdir()
        rig.companions[kind] = Rig(server, rig.relay, rig.store_url, None)
    return rig.companions[kind]


def _on_a_new_process(rig: Rig, workload: Workload) -> Sample:
    try:
        rig.server.start()
        sample = workload(rig)
        rig.server.stop()
    except (BenchmarkError, OSError) as error:
        raise BenchmarkError(f"{error}\n{rig.server.bucket}:\n{rig.server.last_words()}") from error
    finally:
        rig.server.kill()
    return sample


def _stored_bytes(rig: Rig) -> int:
    listing = s3_client(rig.store_url).get_paginator("list_objects_v2")
    pages = listing.paginate(Bucket=rig.server.bucket)
    return sum(item["Size"] for page in pages for item in page.get("Contents", ()))
