"""HTTP authentication, in front of everything else."""

import base64
from collections.abc import Iterable
from http import HTTPStatus

from davs3.auth.users import Users
from davs3.dav import wire
from davs3.dav.statuses import plain
from davs3.resources import Environ


class Gate:
    """WsgiDAV's authenticator answers a malformed or Latin-1 login with 500, and leaves a
    refused upload's body on the connection; this one sets the same `wsgidav.auth.user_name`.
    """

    def __init__(self, application: wire.Application, users: Users, *, digest: bool) -> None:
        self._application = application
        self._users = users

    def __call__(self, environ: Environ, start_response: wire.StartResponse) -> Iterable[bytes]:
        name, password = _basic_login(environ.get("HTTP_AUTHORIZATION", ""))
        if name and self._users.verify(name, password):
            environ["wsgidav.auth.user_name"] = name
            return self._application(environ, start_response)
        challenge = {"WWW-Authenticate": 'Basic realm="davs3", charset="UTF-8"'}
        refusal = plain(HTTPStatus.UNAUTHORIZED, "a login is needed", challenge)
        return wire.send(environ, start_response, refusal)


def _basic_login(header: str) -> tuple[str, str]:
    scheme, _, encoded = header.partition(" ")
    try:
        raw = base64.b64decode(encoded) if scheme.lower() == "basic" else b""
    except ValueError:
        raw = b""
    try:
        login = raw.decode()
    except UnicodeDecodeError:
        login = raw.decode("latin-1")  # as Joplin sends it
    name, _, password = login.partition(":")
    return name, password
