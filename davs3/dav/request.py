"""A request, as the verbs see it."""

from collections.abc import Callable
from functools import cache
from http import HTTPStatus
from xml.etree.ElementTree import Element

from wsgidav.dav_error import DAVError

from davs3 import davxml
from davs3.dav import urls
from davs3.dav.body import Body
from davs3.dav.dates import parse_any_date
from davs3.errors import Invalid
from davs3.resources import Environ, Target

Locate = Callable[[str], Target | None]
"""Finds what a URL's path, as the client knows it, points at. None if it is not ours."""


class Request:
    def __init__(self, environ: Environ, target: Target, locate: Locate) -> None:
        self.environ = environ
        self.method: str = environ["REQUEST_METHOD"]
        self.user: str = environ.get("wsgidav.auth.user_name") or ""
        self.agent: str = environ.get("HTTP_USER_AGENT", "")
        self.body = Body.of(environ)
        self.target = target
        self._locate = locate

    def header(self, name: str) -> str | None:
        value: str | None = self.environ.get(_environ_key(name))
        return value

    @property
    def media_type(self) -> str:
        return str(self.environ.get("CONTENT_TYPE", "")).partition(";")[0].strip().lower()

    def depth(self, *allowed: str) -> str:
        depth = (self.header("Depth") or "infinity").lower()
        if depth not in allowed:
            raise Invalid(f"Depth must be {' or '.join(allowed)} here, not {depth!r}")
        return depth

    def require_whole_tree(self) -> None:
        """Refuse a `Depth` that asks to spare a folder's members from DELETE or MOVE."""
        is_shallow = self.depth("0", "1", "infinity") != "infinity"
        if is_shallow and self.target.volume.stat(self.target.path).is_folder:
            self.depth("infinity")

    def require_no_body(self) -> None:
        """A body that would be ignored may have been meant to narrow the request."""
        if self.body.length or self.body.read(1):
            raise DAVError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, f"{self.method} takes no body")

    def xml(self, root: str) -> Element | None:
        """The body as a document with this root, or None if there is no body."""
        data = self.body.read_all(davxml.MAX_BYTES)
        return davxml.parse(data, root) if data.strip() else None

    def client_date(self) -> int | None:
        """The modification time that rclone, gvfs and the Nextcloud client ask a file to have."""
        if (text := self.header("X-OC-Mtime")) is None:
            return None
        if (seconds := parse_any_date(text)) is None:
            raise Invalid(f"X-OC-Mtime must be seconds since 1970, not {text!r}")
        return seconds

    def resolve(self, url: str) -> Target | None:
        """What a URL in a header points at, or None if it lies elsewhere."""
        authority, path = urls.split_url(url)
        # A proxy in front changes the scheme and the port, so only the host's name counts.
        hosts = f"{self.header('Host') or ''},{self.header('X-Forwarded-Host') or ''}"
        if authority and urls.host_name(authority) not in map(urls.host_name, hosts.split(",")):
            return None
        target = self._locate(path)
        return target if target and target.engine is self.target.engine else None

    def destination(self) -> Target:
        if not (url := self.header("Destination")):
            raise Invalid("the Destination header is missing")
        if target := self.resolve(url):
            return target
        raise DAVError(HTTPStatus.BAD_GATEWAY, f"the destination is not on this drive: {url!r}")


@cache
def _environ_key(header: str) -> str:
    return "HTTP_" + header.upper().replace("-", "_")
