"""PROPFIND (RFC 4918, section 9.1), from the directory alone and streamed."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from http import HTTPStatus
from itertools import chain, islice
from typing import Final

from davs3 import davxml
from davs3.dav import win32
from davs3.dav.conditions import guard_for
from davs3.dav.describe import Describer, describer_for
from davs3.dav.properties import Scope
from davs3.dav.request import Request
from davs3.dav.response import Chunks, Response, status_line
from davs3.dav.statuses import precondition
from davs3.errors import OverLimit
from davs3.objlayout import Entry
from davs3.resources import Target, quote_name
from davs3.volume import Lock, View, subtree
from davs3.volume.paths import Path, is_within, path_key

MAX_INFINITE: Final = 20_000
"""The most entries that a listing with `Depth: infinity` holds."""

_ENTRIES_PER_CHUNK: Final = 500

_OPENING: Final = f'{davxml.DECLARATION}<D:multistatus xmlns:D="DAV:">'
_CLOSING: Final = "</D:multistatus>"


def propfind(request: Request) -> Response:
    target, guard, depth = request.target, guard_for(request), request.depth("0", "1", "infinity")
    describer = describer_for(request)

    def read(view: View) -> tuple[Entry, list[Entry], list[Lock], float]:
        top = view.get(target.path)
        guard.check_condition(view)
        members = view.children(top) if top.is_folder and depth == "1" else []
        return top, members, view.locks(), view.now

    top, members, locks, now = target.engine.look(read)
    if request.is_from_windows:
        top, members = win32.shown(top), list(map(win32.shown, members))
    folders = [subtree.Folder((), top, members)] if members else []
    if depth == "infinity":
        try:
            reader = target.engine.reader
            folders = subtree.snapshot(reader, target.path, MAX_INFINITE, guard=guard).folders
        except OverLimit:
            return precondition(HTTPStatus.FORBIDDEN, "propfind-finite-depth")
    scope = Scope(None, target, near(locks, target), now, request.agent, request.root_href)
    return listing(describer, scope, top, folders)


def listing(
    describer: Describer, scope: Scope, top: Entry, folders: Sequence[subtree.Folder]
) -> Response:
    # The Nextcloud client needs the folder itself to come first.
    first = describer.describe(top, scope.target.href + "/" * top.is_folder, scope)
    count = sum(len(folder.members) for folder in folders)
    return multistatus(chain([first], _members(describer, scope, folders)), count)


def multistatus(responses: Iterable[str], count: int) -> Response:
    """It is streamed if `count`, which is about the number of responses, is large."""
    texts = chain([_OPENING], responses, [_CLOSING])
    body = "".join(texts).encode() if count <= _ENTRIES_PER_CHUNK else _chunks(texts)
    return Response(HTTPStatus.MULTI_STATUS, {"Content-Type": davxml.MEDIA_TYPE}, body)


def describe_beneath(describer: Describer, top: Scope, path: Path, entry: Entry) -> str:
    """The response for the entry at `path`, which is counted from the scope's target."""
    href = "/".join([top.target.href, *map(quote_name, path)]) + "/" * entry.is_folder
    return describer.describe(entry, href, _inside(top, path[:-1]) if path else top)


def truncated(href: str) -> str:
    """The response which says that there is more than was listed (RFC 5323 and RFC 6578)."""
    return (
        f"<D:response><D:href>{href}</D:href>"
        f"<D:status>HTTP/1.1 {status_line(HTTPStatus.INSUFFICIENT_STORAGE)}</D:status>"
        "<D:error><D:number-of-matches-within-limits/></D:error></D:response>"
    )


def _members(describer: Describer, top: Scope, folders: Sequence[subtree.Folder]) -> Iterator[str]:
    describe = describer.for_members()
    for path, _, members in folders:
        scope = _inside(top, path)
        href = "/".join([top.target.href, *map(quote_name, path)])
        for entry in members:
            yield describe(entry, f"{href}/{quote_name(entry.name)}{'/' * entry.is_folder}", scope)


def _inside(top: Scope, path: Path) -> Scope:
    folder = reduce(Target.child, path, top.target)
    return top._replace(folder=folder, locks=near(top.locks, folder))


def near(locks: Sequence[Lock], target: Target) -> list[Lock]:
    """Those that can cover the target or anything beneath it."""
    key = path_key(target.path)
    return [lock for lock in locks if is_within(lock.path, key) or is_within(key, lock.path)]


def _chunks(texts: Iterator[str]) -> Chunks:
    while text := "".join(islice(texts, _ENTRIES_PER_CHUNK)):
        yield text.encode()
