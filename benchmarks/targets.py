"""The kinds of target that davs3 is held to, each judged from the results of one run.

Times are judged by their median, and counts by the worst repetition.
"""

from collections.abc import Callable
from dataclasses import dataclass

from benchmarks.results import KIB, MIB, Results, Sample, median, twins
from benchmarks.servers import DAVS3, JUICEFS, RCLONE, RCLONE_CACHED

PEERS = (JUICEFS, RCLONE, RCLONE_CACHED)
TIMES = "\N{MULTIPLICATION SIGN}"


@dataclass(frozen=True)
class Verdict:
    met: bool
    finding: str


@dataclass(frozen=True)
class Target:
    text: str
    judge: Callable[[Results, str], Verdict]
    """Takes the results and the workload's name. Raises KeyError if a figure was not measured."""

    def verdict(self, results: Results, workload: str) -> Verdict | None:
        try:
            return self.judge(results, workload)
        except KeyError:
            return None


def seconds(samples: list[Sample]) -> float:
    time = median(samples).seconds
    assert time is not None
    return time


def factor(limit: float) -> str:
    return "" if limit == 1 else f"{limit:g} {TIMES} "


def against(*peers: str, limit: float = 1) -> Target:
    """At most `limit` times the time of the fastest of `peers`, which must all have run."""

    def judge(results: Results, workload: str) -> Verdict:
        row = results[workload]
        best = min(peers, key=lambda peer: seconds(row[peer]))
        ratio = seconds(row[DAVS3]) / seconds(row[best])
        return Verdict(ratio <= limit, f"{ratio:.2f} {TIMES} {best}")

    return Target(f"≤ {factor(limit)}{peers[0] if len(peers) == 1 else 'the best'}", judge)


def against_own(baseline: str, text: str, *, limit: float, scale: float = 1) -> Target:
    """At most `limit` times davs3's time for a `baseline` that does 1/`scale` of the work."""

    def judge(results: Results, workload: str) -> Verdict:
        ratio = seconds(results[workload][DAVS3]) / seconds(results[baseline][DAVS3]) / scale
        return Verdict(ratio <= limit, f"{ratio:.2f} {TIMES}")

    return Target(f"≤ {factor(limit)}{text}", judge)


def against_plain(limit: float) -> Target:
    def judge(results: Results, workload: str) -> Verdict:
        samples = results[workload][DAVS3]
        ratio = seconds(samples) / seconds(twins(samples))
        return Verdict(ratio <= limit, f"{ratio:.2f} {TIMES}")

    return Target(f"≤ {factor(limit)}a plain volume", judge)


def stored_within(share: float) -> Target:
    def judge(results: Results, workload: str) -> Verdict:
        excess = max(sample.stored_ratio or 0 for sample in results[workload][DAVS3]) - 1
        return Verdict(0 <= excess <= share, f"{excess:+.3%}")

    return Target(f"stored size within {share:.1%}", judge)


def time_under(limit: float) -> Target:
    def judge(results: Results, workload: str) -> Verdict:
        taken = seconds(results[workload][DAVS3])
        return Verdict(taken < limit, f"{taken * 1000:.1f} ms")

    return Target(f"under {limit * 1000:g} ms", judge)


def worst(results: Results, workload: str, figure: Callable[[Sample], int]) -> int:
    return max(map(figure, results[workload][DAVS3]))


def requests_at_most(limit: int) -> Target:
    def judge(results: Results, workload: str) -> Verdict:
        requests = worst(results, workload, lambda sample: sample.traffic.requests)
        return Verdict(requests <= limit, f"{requests} requests")

    return Target(f"≤ {limit} S3 requests", judge)


def sent_under(limit: int) -> Target:
    def judge(results: Results, workload: str) -> Verdict:
        sent = worst(results, workload, lambda sample: sample.traffic.sent)
        return Verdict(sent < limit, f"{sent / KIB:.1f} KiB sent")

    return Target(f"under {limit // KIB} KiB sent", judge)


def memory_at_most(limit: int) -> Target:
    def judge(results: Results, workload: str) -> Verdict:
        peak = worst(results, workload, lambda sample: sample.peak_memory or 0)
        return Verdict(0 < peak <= limit, f"{peak / MIB:.0f} MiB")

    return Target(f"≤ {limit // MIB} MiB", judge)


def one_commit() -> Target:
    def judge(results: Results, workload: str) -> Verdict:
        records = {sample.traffic.journal_records for sample in results[workload][DAVS3]}
        return Verdict(records == {1}, f"journal records: {', '.join(map(str, sorted(records)))}")

    return Target("one commit", judge)


def no_content_fetched() -> Target:
    """Part of a large file comes by a ranged GET, and all of it would show in the bytes."""

    def judge(results: Results, workload: str) -> Verdict:
        ranged = worst(results, workload, lambda sample: sample.traffic.ranged_reads)
        received = worst(results, workload, lambda sample: sample.traffic.received)
        finding = f"{received / KIB:.1f} KiB received, {ranged} ranged GETs"
        return Verdict(ranged == 0 and received < 64 * KIB, finding)

    return Target("no content fetched", judge)


def first_byte_within(share: float) -> Target:
    def judge(results: Results, workload: str) -> Verdict:
        samples = results[workload][DAVS3]
        first_byte = median(samples).first_byte
        assert first_byte is not None
        waited = first_byte / seconds(samples)
        return Verdict(waited <= share, f"first byte at {waited:.0%}")

    return Target(f"streamed: first byte within {share:.0%} of the time", judge)


def none_starves(least: float) -> Target:
    def judge(results: Results, workload: str) -> Verdict:
        counts = [sample.writes or [0] for sample in results[workload][DAVS3]]
        smallest = min(min(each) / max(sum(each), 1) for each in counts)
        return Verdict(smallest >= least, f"smallest share {smallest:.0%}")

    return Target(f"each server ≥ {least:.0%} of the writes", judge)


def no_write_over(limit: float) -> Target:
    def judge(results: Results, workload: str) -> Verdict:
        slowest = max(sample.slowest_write or 0 for sample in results[workload][DAVS3])
        return Verdict(0 < slowest <= limit, f"{slowest:.2f} s")

    return Target(f"no write over {limit:g} s", judge)
