"""Which verbs there are, and OPTIONS, which says so."""

from collections.abc import Callable
from http import HTTPStatus
from typing import Final

from davs3.dav import copymove, delete, get, lock, mkcol, patch, propfind, proppatch, put
from davs3.dav.request import Request
from davs3.dav.response import Response
from davs3.dav.statuses import error_response, plain

Verb = Callable[[Request], Response]


def options(request: Request) -> Response:
    """The same for every path, even a missing one, which Zotero asks about."""
    headers = {"DAV": "1, 3", "MS-Author-Via": "DAV", "Allow": _allowed(request)}
    # Finder mounts a server without class 2 read-only.
    if not request.target.engine.read_only:
        headers |= {"DAV": "1, 2, 3, sabredav-partialupdate", "Accept-Patch": patch.ACCEPTED}
    return Response(HTTPStatus.OK, headers | {"Accept-Ranges": "bytes"})


READING: Final[dict[str, Verb]] = {
    "OPTIONS": options,
    "GET": get.get,
    "HEAD": get.get,
    "PROPFIND": propfind.propfind,
}
WRITING: Final[dict[str, Verb]] = {
    "PUT": put.put,
    "PATCH": patch.patch,
    "PROPPATCH": proppatch.proppatch,
    "MKCOL": mkcol.mkcol,
    "DELETE": delete.delete,
    "COPY": copymove.copy,
    "MOVE": copymove.move,
    "LOCK": lock.lock,
    "UNLOCK": lock.unlock,
}


def answer(request: Request) -> Response:
    if request.method in WRITING and request.target.engine.read_only:
        return plain(HTTPStatus.FORBIDDEN, "the drive is read-only")
    verb = READING.get(request.method) or WRITING.get(request.method, _unknown)
    try:
        request.body.check_framing()
        response = verb(request)
    except Exception as error:
        response = error_response(error, request.target)
    if response.status == HTTPStatus.METHOD_NOT_ALLOWED:
        response.headers["Allow"] = _allowed(request, but=request.method)
    return response


def _unknown(request: Request) -> Response:
    return plain(HTTPStatus.METHOD_NOT_ALLOWED, f"{request.method} is not supported")


def _allowed(request: Request, but: str = "") -> str:
    verbs = READING if request.target.engine.read_only else READING | WRITING
    return ", ".join(verb for verb in verbs if verb != but)
