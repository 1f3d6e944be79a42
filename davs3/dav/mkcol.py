"""MKCOL (RFC 4918, section 9.3)."""

from http import HTTPStatus

from davs3.dav.conditions import guard_for
from davs3.dav.request import Request
from davs3.dav.response import Response, validators


def mkcol(request: Request) -> Response:
    request.require_no_body()
    entry = request.target.volume.make_folder(request.target.path, guard=guard_for(request))
    return Response(HTTPStatus.CREATED, validators(entry))
