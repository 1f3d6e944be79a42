"""Workloads on a volume of tagged files: finding a few of them, and learning of a change."""

from collections.abc import Callable
from xml.etree.ElementTree import Element, fromstring

from benchmarks.client import Client, Reply
from benchmarks.errors import BenchmarkError
from benchmarks.filling import fill_folders
from benchmarks.results import Sample
from benchmarks.rig import Rig

PER_FOLDER = 100
PROJECTS = 997
"""A prime, so that a project's files are spread over the folders and the years."""

Tags = dict[str, str | int]

_NAMESPACES = 'xmlns="DAV:" xmlns:t="urn:davs3:tags"'
_PROP = "<prop><resourcetype/><t:status/><t:year/><t:project/></prop>"
_PROJECT = "<eq><prop><t:project/></prop><literal>project-7</literal></eq>"
_THREE_TAGS = (
    "<and><eq><prop><t:status/></prop><literal>final</literal></eq>"
    f"<gt><prop><t:year/></prop><literal>2004</literal></gt>{_PROJECT}</and>"
)


def tags_of(number: int) -> Tags:
    return {
        "status": "final" if number % 10 else "draft",
        "year": 2000 + number % 26,
        "project": f"project-{number % PROJECTS}",
    }


def _has_project(tags: Tags) -> bool:
    return tags.get("project") == "project-7"


def _has_three_tags(tags: Tags) -> bool:
    return _has_project(tags) and tags["status"] == "final" and int(tags["year"]) > 2004


def prepare(rig: Rig, files: int) -> None:
    def fill(rig: Rig) -> str:
        paths = [f"/part-{number:04}" for number in range(files // PER_FOLDER)]
        fill_folders(rig, paths, PER_FOLDER, tags_of)
        return "/"

    rig.shared("tagged volume", fill)


def build_index(rig: Rig, *, files: int) -> Sample:
    """The first SEARCH on a server with an empty cache folder."""
    prepare(rig, files)
    rig.go_cold()
    with rig.timed() as (client, sample):
        reply = _search(client, _PROJECT)
    _check(list(map(_href, _responses(reply))), files, _has_project)
    sample.peak_memory = rig.server.peak_memory()
    return sample


def by_one_tag(rig: Rig, *, files: int) -> Sample:
    return _search_warm(rig, files, _PROJECT, _has_project)


def by_three_tags(rig: Rig, *, files: int) -> Sample:
    return _search_warm(rig, files, _THREE_TAGS, _has_three_tags)


def crawl(rig: Rig, *, files: int) -> Sample:
    """The second of two crawls, which has whatever the server's caches could keep."""
    prepare(rig, files)
    with rig.relay.unthrottled(), rig.connect() as client:
        _crawl(client)
    with rig.timed() as (client, sample):
        listings = _crawl(client)
    responses = (each for listing in listings for each in _responses(listing))
    _check([_href(e) for e in responses if _has_three_tags(_tags(e))], files, _has_three_tags)
    return sample


def one_change(rig: Rig, *, files: int) -> Sample:
    prepare(rig, files)
    path = f"/part-0000/new-{rig.next_number()}.txt"
    with rig.connect() as client:
        asked = f"<propfind {_NAMESPACES}><prop><sync-token/></prop></propfind>"
        token = fromstring(_ask(client, "PROPFIND", "/", asked).body).findtext(
            ".//{DAV:}sync-token"
        )
        client.put(path, b"news")
    report = (
        f"<sync-collection {_NAMESPACES}><sync-token>{token}</sync-token>"
        "<sync-level>infinite</sync-level><prop><getetag/></prop></sync-collection>"
    )
    with rig.timed() as (client, sample):
        reply = _ask(client, "REPORT", "/", report)
    changed = [href for href in map(_href, _responses(reply)) if not href.endswith("/")]
    if changed != [path]:
        raise BenchmarkError(f"the feed lists {changed[:3]}, not {path} alone")
    with rig.connect() as client:
        client.request("DELETE", path, expect=(204,))
    return sample


def _search_warm(rig: Rig, files: int, where: str, wanted: Callable[[Tags], bool]) -> Sample:
    prepare(rig, files)
    with rig.relay.unthrottled(), rig.connect() as client:
        _search(client, where)
    with rig.timed() as (client, sample):
        reply = _search(client, where)
    _check(list(map(_href, _responses(reply))), files, wanted)
    return sample


def _crawl(client: Client) -> list[Reply]:
    """The listing of every folder. Picking the matches from them is left off the clock."""
    asked = f"<propfind {_NAMESPACES}>{_PROP}</propfind>"
    _, *folders = map(_href, _responses(_ask(client, "PROPFIND", "/", asked, depth=1)))
    return [_ask(client, "PROPFIND", folder, asked, depth=1) for folder in folders]


def _search(client: Client, where: str) -> Reply:
    query = (
        f"<searchrequest {_NAMESPACES}><basicsearch><select>{_PROP}</select>"
        "<from><scope><href>/</href><depth>infinity</depth></scope></from>"
        f"<where>{where}</where></basicsearch></searchrequest>"
    )
    return _ask(client, "SEARCH", "/", query)


def _ask(client: Client, method: str, path: str, body: str, depth: int = 0) -> Reply:
    headers = {"Depth": str(depth), "Content-Type": "text/xml"}
    return client.request(method, path, body.encode(), expect=(207,), headers=headers)


def _responses(reply: Reply) -> list[Element]:
    return fromstring(reply.body).findall("{DAV:}response")


def _href(response: Element) -> str:
    return response.findtext("{DAV:}href", "")


def _tags(response: Element) -> Tags:
    found = response.iterfind(".//{DAV:}prop/{urn:davs3:tags}*")
    return {each.tag.partition("}")[2]: "".join(each.itertext()) for each in found}


def _check(hrefs: list[str], files: int, wanted: Callable[[Tags], bool]) -> None:
    expected = [
        f"/part-{number // PER_FOLDER:04}/old-{number % PER_FOLDER:06}.txt"
        for number in range(files - files % PER_FOLDER)
        if wanted(tags_of(number))
    ]
    if sorted(hrefs) != expected:
        raise BenchmarkError(f"found {len(hrefs)} files, which are not the {len(expected)} wanted")
