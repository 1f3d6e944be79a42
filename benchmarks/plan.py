"""The rows of the benchmark: what runs, on which servers, in what order, and to what target.

The order matters. The writes come first, so that one process's peak memory spans them all, and
the empty volume is measured before anything fills it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import partial

from benchmarks import encryption, growth, scale, search, sharing, targets, workloads
from benchmarks.results import KIB, MIB, Sample
from benchmarks.rig import Rig
from benchmarks.servers import DAVS3, JUICEFS, RCLONE, SERVERS
from benchmarks.targets import PEERS, Target, against, against_own

DURABLE = (DAVS3, JUICEFS, RCLONE)
MEMORY_LIMIT = targets.memory_at_most(200 * MIB)


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    run: Callable[[Rig], Sample]
    targets: Sequence[Target] = ()
    servers: Sequence[str] = tuple(SERVERS)
    needs: Sequence[str] = ()
    """Earlier rows that this one builds on or is judged against."""
    once: bool = False


@dataclass(frozen=True)
class Section:
    """Rows that share a bucket for each server, and a table."""

    name: str
    title: str
    rows: Sequence[Row]


WRITES = [
    Row(
        "put-small",
        "100 PUTs of 4 KiB, one connection",
        workloads.put_small,
        [against(JUICEFS, limit=1.05)],
        DURABLE,
    ),
    Row(
        "put-many",
        "2,000 PUTs of 4 KiB, 16 connections, one folder",
        workloads.put_many,
        [against(JUICEFS)],
        DURABLE,
    ),
    Row("explorer", "25 Explorer saves", workloads.explorer_saves, [against(RCLONE)], DURABLE),
    Row("put-large", "PUT 256 MiB", workloads.put_large, [against(JUICEFS)], DURABLE),
]

COMPARISON = [
    *WRITES,
    Row(
        "memory",
        "peak memory over those writes",
        workloads.peak_memory,
        [MEMORY_LIMIT],
        DURABLE,
        needs=[row.name for row in WRITES],
        once=True,
    ),
    Row(
        "list-cold",
        "list 2,000 files, cold",
        workloads.list_cold,
        [against(*PEERS), targets.requests_at_most(8)],
    ),
    Row(
        "list-warm",
        "list 2,000 files, warm, ten times",
        workloads.list_warm,
        [against(*PEERS, limit=0.5)],
    ),
    Row(
        "random-reads",
        "40 random reads of 64 KiB in 256 MiB, cold",
        workloads.random_reads,
        [against(*PEERS, limit=0.7)],
    ),
    Row("get-cold", "GET 256 MiB, cold", workloads.get_cold, [against(*PEERS)]),
    Row("get-warm", "GET 256 MiB, warm", workloads.get_warm, [against(*PEERS)]),
    Row(
        "move",
        "MOVE a folder of 2,000 files to another parent",
        workloads.move_folder,
        [targets.one_commit()],
    ),
    Row("delete", "DELETE that folder", workloads.delete_folder, [targets.one_commit()], once=True),
    Row("put-huge", "PUT 1 GiB", workloads.put_huge, [MEMORY_LIMIT], [DAVS3], once=True),
    Row(
        "patch",
        "write 4 KiB into a 1 GiB file, cold",
        workloads.patch_huge,
        [targets.sent_under(64 * KIB), targets.no_content_fetched()],
        [DAVS3],
        needs=["put-huge"],
    ),
]

growth_row = partial(Row, servers=[DAVS3])


def listing_rows(largest: int, *, cold: bool) -> list[Row]:
    state = "cold" if cold else "warm"
    rows: list[Row] = []
    for label, files in ("small", largest // 100), ("medium", largest // 10), ("large", largest):
        needs = [smaller.name for smaller in rows]
        goals = []
        if rows:
            text = "the time per entry of the row above"
            goals.append(against_own(rows[-1].name, text, limit=1.5, scale=10))
        # A cold listing cannot begin before the folder's object has been fetched.
        if files == largest and not cold:
            goals.append(targets.first_byte_within(0.1))
        run = partial(growth.list_folder, files=files, cold=cold)
        title = f"list {files:,} files, {state}"
        rows.append(growth_row(f"grow-list-{state}-{label}", title, run, goals, needs=needs))
    return rows


def growth_rows(files: int) -> list[Row]:
    return [
        growth_row("grow-start-empty", "start on an empty volume", growth.start_up),
        growth_row("grow-put-empty", "100 PUTs into an empty folder", growth.put_into_empty),
        *listing_rows(files, cold=True),
        *listing_rows(files, cold=False),
        growth_row(
            "grow-page",
            f"one browser page of {files:,} files, warm",
            partial(growth.draw_page, files=files),
        ),
        growth_row(
            "grow-start-large",
            f"start on a volume with {files:,} files in a folder",
            partial(growth.start_up_large, files=files),
            [against_own("grow-start-empty", "an empty volume", limit=1.2)],
            needs=["grow-start-empty"],
        ),
        growth_row(
            "grow-put-large",
            f"100 PUTs into a folder of {files:,} files",
            partial(growth.put_into_large, files=files),
            [against_own("grow-put-empty", "an empty folder", limit=1.5)],
            needs=["grow-put-empty"],
        ),
    ]


def sharing_rows() -> list[Row]:
    return [
        growth_row(
            f"share-{connections}",
            f"three servers, each with PUTs on {title}",
            partial(sharing.saturate, connections=connections),
            [targets.none_starves(0.15), targets.no_write_over(2)],
            once=True,
        )
        for connections, title in [(1, "one connection"), (8, "eight connections")]
    ]


def scale_rows(files: int) -> list[Row]:
    steps = [
        ("start", f"start on {files:,} files in {scale.FOLDERS} folders", scale.start_up),
        ("list", "list one of those folders, cold", scale.list_one),
        ("walk", "list them all, cold", scale.list_all),
        ("fsck", "fsck", scale.fsck),
    ]
    return [
        growth_row(f"scale-{name}", title, partial(run, files=files), once=name in ("walk", "fsck"))
        for name, title, run in steps
    ]


def search_rows(files: int) -> list[Row]:
    quick = [targets.time_under(0.05)]
    steps = [
        ("index", f"build the index of {files:,} tagged files, cold", search.build_index, []),
        ("one", "SEARCH for one tag's value, warm", search.by_one_tag, quick),
        ("and", "SEARCH for three tags, the broadest first, warm", search.by_three_tags, quick),
        ("crawl", "find those by a PROPFIND of each folder, second time", search.crawl, []),
        ("feed", "learn of one change there by a sync-collection REPORT", search.one_change, []),
    ]
    return [
        growth_row(f"search-{name}", title, partial(run, files=files), goals)
        for name, title, run, goals in steps
    ]


def encryption_rows() -> list[Row]:
    close = [targets.against_plain(1.25), MEMORY_LIMIT]
    steps = [
        ("put", "PUT 256 MiB", encryption.put, [*close, targets.stored_within(0.001)]),
        ("get", "GET 256 MiB, cold", encryption.get, close),
        ("copy", "COPY 256 MiB", encryption.copy, []),
    ]
    return [
        growth_row(f"encrypt-{name}", title, partial(encryption.side_by_side, workload=run), goals)
        for name, title, run, goals in steps
    ]


def sections(large_folder: int) -> list[Section]:
    return [
        Section("compare", "Against the peers", COMPARISON),
        Section("grow", "Growth", growth_rows(large_folder)),
        Section("share", "Several servers on one volume", sharing_rows()),
        Section("scale", "A large volume", scale_rows(2 * large_folder)),
        Section("search", "Search and the change feed", search_rows(large_folder)),
        Section("encrypt", "An encrypted volume, in turns with a plain one", encryption_rows()),
    ]


def select(section: Section, patterns: Sequence[str]) -> Section:
    """Keep the rows that a pattern names, by their own name or the section's, and their needs."""
    names = {
        name
        for row in section.rows
        if any(fnmatch(row.name, pattern) or pattern == section.name for pattern in patterns)
        for name in (row.name, *row.needs)
    }
    return Section(section.name, section.title, [row for row in section.rows if row.name in names])
