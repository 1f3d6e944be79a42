"""What a run finds out."""

from dataclasses import dataclass, field

from benchmarks.relay import Traffic

KIB = 1024
MIB = 1024 * KIB
GIB = 1024 * MIB

SLOW = 10
"""Seconds beyond which noise is small against the time itself, and one run is enough."""


@dataclass
class Sample:
    """One run of one workload on one server. It stays None where a figure does not apply."""

    seconds: float | None = None
    """Until the last answer."""
    traffic: Traffic = field(default_factory=Traffic)
    checkpoint_seconds: float | None = None
    """From the same start, until davs3's checkpoint had caught up."""
    checkpoint_traffic: Traffic | None = None
    first_byte: float | None = None
    peak_memory: int | None = None
    writes: list[int] | None = None
    """How many writes each of several servers acknowledged."""
    slowest_write: float | None = None
    stored_ratio: float | None = None
    """The bytes that the bucket gained, over the bytes written."""
    plain: "Sample | None" = None
    """Of a run on an encrypted volume: its twin on a plain one."""


Results = dict[str, dict[str, list[Sample]]]
"""Samples by workload, then by server."""


def twins(samples: list[Sample]) -> list[Sample]:
    return [sample.plain for sample in samples if sample.plain]


def median(samples: list[Sample]) -> Sample:
    """The sample with the middle time; of two, the slower. Its counts belong to that time."""
    return sorted(samples, key=lambda sample: sample.seconds or 0)[len(samples) // 2]
