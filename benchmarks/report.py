"""Results as Markdown for people, and as JSON for programs."""

import json
import os
import platform
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from benchmarks.plan import Row, Section
from benchmarks.relay import DELAY, RATE
from benchmarks.results import GIB, MIB, SLOW, Results, Sample, median, twins
from benchmarks.servers import DAVS3
from benchmarks.targets import Verdict

NOT_APPLICABLE = "n/a"


def duration(seconds: float) -> str:
    return f"{seconds:.3f} s" if seconds < 1 else f"{seconds:.2f} s"


def describe(sample: Sample) -> str:
    parts = []
    if sample.seconds is not None:
        parts.append(f"{duration(sample.seconds)} ({sample.traffic.requests:,})")
    if sample.first_byte is not None:
        parts.append(f"first byte {duration(sample.first_byte)}")
    if sample.peak_memory is not None:
        parts.append(f"{sample.peak_memory / MIB:.0f} MiB")
    if sample.stored_ratio is not None:
        parts.append(f"stored {sample.stored_ratio - 1:+.3%}")
    if sample.writes is not None:
        total = sum(sample.writes)
        shares = " / ".join(f"{each / total:.0%}" for each in sample.writes)
        parts.append(f"{total:,} writes shared {shares}")
    if sample.slowest_write is not None:
        parts.append(f"slowest {duration(sample.slowest_write)}")
    return ", ".join(parts)


def summarize(samples: list[Sample]) -> str:
    text = describe(median(samples))
    return f"{text}; plain: {summarize(plain)}" if (plain := twins(samples)) else text


def describe_checkpoint(sample: Sample) -> str:
    if sample.checkpoint_seconds is None or sample.checkpoint_traffic is None:
        return ""
    return f"{duration(sample.checkpoint_seconds)} ({sample.checkpoint_traffic.requests:,})"


def describe_verdict(verdict: Verdict | None) -> str:
    if verdict is None:
        return "not judged"
    return f"{'met' if verdict.met else '**MISSED**'} ({verdict.finding})"


def cells(row: Row, servers: Sequence[str], results: Results) -> Iterator[str]:
    samples = results[row.name]
    yield row.title
    for server in servers:
        yield summarize(samples[server]) if server in samples else NOT_APPLICABLE
        if server == DAVS3:
            yield describe_checkpoint(median(samples[server])) if server in samples else ""
    yield "; ".join(target.text for target in row.targets)
    yield "; ".join(describe_verdict(target.verdict(results, row.name)) for target in row.targets)


def table(section: Section, results: Results) -> str:
    rows = [row for row in section.rows if row.name in results]
    if not rows:
        return ""
    servers = list(dict.fromkeys(server for row in rows for server in results[row.name]))
    head = ["workload", *servers, "target", "result"]
    if DAVS3 in head:
        head.insert(head.index(DAVS3) + 1, "with checkpoint")
    lines = [head, ["---"] * len(head), *(cells(row, servers, results) for row in rows)]
    return f"### {section.title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def hardware() -> str:
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return (
        f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
        f"{memory / GIB:.0f} GiB, {platform.system()} {platform.release()}"
    )


def markdown(
    sections: Iterable[Section], results: Results, versions: Sequence[str], repeat: int
) -> str:
    notes = [
        'In brackets: S3 requests. "With checkpoint" runs from the same start until the checkpoint'
        " has caught up.",
        f"{NOT_APPLICABLE}: cached rclone answers a write before S3 has it, and the 1 GiB rows"
        " are for davs3 alone, since no peer can write into a file.",
        f"Each time is the median of {repeat}, with the servers taking turns. What takes over"
        f" {SLOW} s, DELETE, PUT 1 GiB, the three servers and the walks of the large volume"
        " run once.",
        "The folders of the growth, scale and search rows are directory objects written straight"
        " into the bucket. Their files are empty and have no data objects, so fsck has none to"
        " list.",
        f"The link is simulated: SeaweedFS behind a loopback relay that adds {DELAY * 1000:g} ms"
        f" to each request and caps each connection at {RATE / 1e6:g} MB/s.",
        f"Hardware, shared by the client, the server, the relay and the store: {hardware()}.",
        f"Versions: {', '.join(versions)}.",
    ]
    tables = filter(None, (table(section, results) for section in sections))
    return "\n\n".join([*tables, "\n".join(f"- {note}" for note in notes)])


def as_json(sections: Iterable[Section], results: Results, versions: Sequence[str]) -> str:
    workloads = {
        row.name: {
            "title": row.title,
            "samples": results[row.name],
            "targets": {target.text: target.verdict(results, row.name) for target in row.targets},
        }
        for section in sections
        for row in section.rows
        if row.name in results
    }
    document = {
        "hardware": hardware(),
        "versions": versions,
        "link": {"delay": DELAY, "rate": RATE},
        "workloads": workloads,
    }
    return json.dumps(document, indent=2, default=vars) + "\n"
