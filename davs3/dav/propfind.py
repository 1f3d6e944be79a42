"""PROPFIND (RFC 4918, section 9.1), from the directory alone and streamed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from http import HTTPStatus
from itertools import chain, islice
from typing import Final

from davs3 import davxml
from davs3.dav import win32
from davs3.dav.conditions import guard_for
from davs3.dav.describe import Describer, describer_for
from davs3.dav.properties import Scope
from davs3.dav.request import Request
from davs3.dav.response import Chunks, Response
from davs3.dav.statuses import precondition
from davs3.errors import OverLimit
from davs3.objlayout import Entry
from davs3.resources import Target, quote_name
from davs3.volume import Lock, View, subtree
from davs3.volume.paths import is_within, path_key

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
            folders = subtree.snapshot(target.engine.reader, target.path, MAX_INFINITE).folders
        except OverLimit:
            return precondition(HTTPStatus.FORBIDDEN, "propfind-finite-depth")
    scope = Scope(None, target, _near(locks, target), now, request.agent)
    return listing(describer, scope, top, folders)


def listing(
    describer: Describer, scope: Scope, top: Entry, folders: Sequence[subtree.Folder]
) -> Response:
    # The Nextcloud client needs the folder itself to come first.
    first = describer.describe(top, scope.target.href + "/" * top.is_folder, scope)
    texts = chain([_OPENING, first], _members(describer, scope, folders), [_CLOSING])
    is_short = sum(len(folder.members) for folder in folders) <= _ENTRIES_PER_CHUNK
    body = "".join(texts).encode() if is_short else _chunks(texts)
    return Response(HTTPStatus.MULTI_STATUS, {"Content-Type": davxml.MEDIA_TYPE}, body)


def _members(describer: Describer, top: Scope, folders: Sequence[subtree.Folder]) -> Iterator[str]:
    describe = describer.for_members()
    for path, _, members in folders:
        href = "/".join([top.target.href, *map(quote_name, path)])
        folder = replace(top.target, path=top.target.path + path, href=href)
        scope = top._replace(folder=folder, locks=_near(top.locks, folder))
        for entry in members:
            yield describe(entry, f"{href}/{quote_name(entry.name)}{'/' * entry.is_folder}", scope)


def _near(locks: Sequence[Lock], target: Target) -> list[Lock]:
    key = path_key(target.path)
    return [lock for lock in locks if is_within(lock.path, key) or is_within(key, lock.path)]


def _chunks(texts: Iterator[str]) -> Chunks:
    while text := "".join(islice(texts, _ENTRIES_PER_CHUNK)):
        yield text.encode()
