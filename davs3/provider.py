"""The WsgiDAV provider: collections are directory objects, and members are data objects.

WsgiDAV's own verbs check, then act in several steps. Here each verb has to be one commit that
judges its own conditions, so `custom_request_handler` hands every request to `davs3.dav`.
"""

from collections.abc import Iterable
from urllib.parse import quote

from wsgidav.dav_provider import DAVProvider

from davs3.dav import urls, verbs, wire
from davs3.dav.request import Request
from davs3.dav.response import Response
from davs3.dav.statuses import error_response
from davs3.errors import Invalid, NotFound
from davs3.resources import Collection, Environ, Member, Target, resource
from davs3.volume.engine import Engine


class VolumeProvider(DAVProvider):  # type: ignore[misc]
    def __init__(self, engine: Engine) -> None:
        super().__init__()
        self.engine = engine

    def __repr__(self) -> str:
        return f"VolumeProvider({self.engine.store.location})"

    def is_readonly(self) -> bool:
        return self.engine.read_only

    def get_resource_inst(self, path: str, environ: Environ) -> Member | Collection | None:
        try:
            target = self._locate(quote(self.mount_path + self.share_path + path))
        except (Invalid, UnicodeError):
            return None
        entry = target and self.engine.look(lambda view: view.find(target.path))
        return resource(target, entry, environ) if target and entry else None

    def custom_request_handler(
        self, environ: Environ, start_response: wire.StartResponse, default_handler: object = None
    ) -> Iterable[bytes]:
        try:
            response = self._answer(environ)
        except Exception as error:
            response = error_response(error)
        return wire.send(environ, start_response, response)

    def _answer(self, environ: Environ) -> Response:
        # A proxy strips the mount path from the request, but not from the URLs in its headers.
        target = self._locate(quote(self.mount_path) + urls.request_path(environ))
        if target is None:
            raise NotFound("no drive is served here")
        return verbs.answer(Request(environ, target, self._locate))

    def _locate(self, url_path: str) -> Target | None:
        names, href = urls.parse_path(url_path)
        base = tuple(filter(None, f"{self.mount_path}/{self.share_path}".split("/")))
        return Target(self.engine, names[len(base) :], href) if names[: len(base)] == base else None
