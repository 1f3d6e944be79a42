"""The root of a server with several shares: a read-only folder of those that the user may see."""

import hashlib
from dataclasses import replace
from http import HTTPStatus

from davs3.dav.describe import describer_for
from davs3.dav.get import index_page
from davs3.dav.properties import Scope
from davs3.dav.request import Request
from davs3.dav.response import Response, xml_response
from davs3.dav.statuses import precondition
from davs3.errors import NotAllowed
from davs3.objlayout import SELF, Entry, new_entry
from davs3.resources import Mount, Target, quote_name


def answer(request: Request) -> Response:
    if request.method not in ("GET", "HEAD", "PROPFIND"):
        raise NotAllowed("this folder lists the shares; make changes inside one of them")
    shares = _shares(request)
    if request.method != "PROPFIND":
        return index_page("/", [(entry, f"{target.href}/") for target, entry in shares])
    depth, describe = request.depth("0", "1", "infinity"), describer_for(request).describe
    if depth == "infinity":
        return precondition(HTTPStatus.FORBIDDEN, "propfind-finite-depth")
    # Sync clients look no further if this ETag is unchanged, so it has to follow every share's.
    etags = repr([(entry.name, entry.etag, target.mount.writable) for target, entry in shares])
    position = int.from_bytes(hashlib.sha256(etags.encode()).digest()[:8])
    modified = max((entry.modified for _, entry in shares), default=0)
    own = new_entry(SELF, "shares", modified, is_folder=True)
    own = replace(own, position=position, size=sum(entry.size for _, entry in shares))
    lobby = Target(Mount(request.site.engines[0], (), writable=False), (), request.href)
    listed = [(lobby, own), *(shares if depth == "1" else ())]
    responses = (
        describe(entry, f"{target.href}/", Scope(None, target, (), 0, request.agent))
        for target, entry in listed
    )
    return xml_response(HTTPStatus.MULTI_STATUS, "multistatus", "".join(responses))


def _shares(request: Request) -> list[tuple[Target, Entry]]:
    listed = []
    for share in request.site.shares_of(request.who):
        mount = share.mount(request.who)
        target = Target(mount, mount.top, f"{request.href}/{quote_name(share.name)}")
        if entry := mount.engine.look(lambda view, top=mount.top: view.find(top)):  # type: ignore[misc]
            listed.append((target, replace(entry, name=share.name)))
    return listed
