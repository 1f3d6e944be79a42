"""Collections and members: a volume's entries, as WsgiDAV's resource model has them."""

import io
from collections.abc import Generator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from wsgidav.dav_error import HTTP_FORBIDDEN, DAVError
from wsgidav.dav_provider import DAVCollection, DAVNonCollection

from davs3.errors import NotAllowed
from davs3.mediatypes import content_type
from davs3.objlayout import Entry
from davs3.volume import View, Volume
from davs3.volume.engine import Engine
from davs3.volume.paths import Path, is_within, path_key, show

Environ = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Mount:
    """One user's access to one share: a volume from the folder `top` down."""

    engine: Engine
    top: Path
    writable: bool


class Pin(NamedTuple):
    """The file or folder that a URL names by its id, and where that was found."""

    file_id: str
    path: Path
    share_href: str

    def holds(self, view: View) -> bool:
        entry = view.find(self.path)
        return entry is not None and entry.file_id == self.file_id


@dataclass(frozen=True, slots=True)
class Target:
    """What a URL points at, whether or not anything is there."""

    mount: Mount
    path: Path
    """In the volume."""
    href: str
    """The URL's path as the request spelled it, without a final slash."""
    pin: Pin | None = None

    @property
    def engine(self) -> Engine:
        return self.mount.engine

    @property
    def is_top(self) -> bool:
        return len(self.path) == len(self.mount.top)

    @property
    def name(self) -> str:
        """A share goes by the name in its URL: where it lies in its volume is not for users."""
        if not self.is_top:
            return self.path[-1]
        return unquote((self.pin.share_href if self.pin else self.href).rpartition("/")[2])

    @property
    def volume(self) -> Volume:
        return Volume(self.engine)

    def require_writable(self) -> None:
        if not self.mount.writable:
            raise NotAllowed("the drive is read-only")

    def require_replaceable(self) -> None:
        """Refuse to take away a name that the user may not change, or the share itself."""
        self.require_writable()
        if self.is_top:
            raise NotAllowed("the top of a drive cannot be deleted, moved or replaced")

    def child(self, name: str) -> "Target":
        return replace(self, path=(*self.path, name), href=f"{self.href}/{quote_name(name)}")

    def href_of(self, path: Path) -> str:
        """The href of a path, spelled like this one as far as they agree.

        What lies outside the share has none, and is given the share's.
        """
        if not is_within(path_key(path), path_key(self.mount.top)):
            path = self.mount.top
        if self.pin and not is_within(path_key(path), path_key(self.pin.path)):
            top = Target(self.mount, self.mount.top, self.pin.share_href)
            is_above = is_within(path_key(self.path), path_key(path))
            return top.href_of(path).rstrip("/") + "/" * is_above
        pairs = zip(path_key(self.path), path_key(path), strict=False)
        shared = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
        base = self.href.rsplit("/", len(self.path) - shared)[0]
        if shared == len(path) < len(self.path):
            return f"{base}/"
        return "/".join([base, *map(quote_name, path[shared:])]) or "/"


def quote_name(name: str) -> str:
    """A name as a segment of an href. What it returns needs no escaping in XML."""
    return quote(name, safe="")


def quoted_etag(entry: Entry) -> str:
    """The one spelling of an ETag, in headers and properties alike."""
    etag = entry.etag
    return f'"{etag if etag.isalnum() and etag.isascii() else quote_name(etag)}"'


class _Described:
    """What collections and members have in common."""

    target: Target
    entry: Entry

    def get_href(self) -> str:
        return self.target.href + "/" * self.entry.is_folder

    def get_display_name(self) -> str:
        return "/" if self.target.is_top else self.entry.name

    def get_creation_date(self) -> int:
        return self.entry.created

    def get_last_modified(self) -> int:
        return self.entry.modified

    def support_etag(self) -> bool:
        return True

    def get_etag(self) -> str:
        return quoted_etag(self.entry).strip('"')

    def delete(self) -> None:
        """Refused, like the model's other writes, which would heed no condition."""
        raise DAVError(HTTP_FORBIDDEN)


class Member(_Described, DAVNonCollection):  # type: ignore[misc]
    """A file: one data object, or extents of several."""

    def __init__(self, target: Target, entry: Entry, environ: Environ) -> None:
        super().__init__(show(target.path[len(target.mount.top) :]), environ)
        self.target, self.entry = target, entry

    def get_content_length(self) -> int:
        return self.entry.size

    def get_content_type(self) -> str:
        return content_type(self.entry)

    def support_ranges(self) -> bool:
        return True

    def stream(self, start: int, end: int) -> Generator[bytes, None, None]:
        return self.target.volume.stream(self.entry, start, end)

    def get_content(self) -> io.BufferedReader:
        """A seekable file of this version's bytes, for WsgiDAV middleware that wants one."""
        return io.BufferedReader(_Content(self), 1 << 20)


class Collection(_Described, DAVCollection):  # type: ignore[misc]
    """A folder: one directory object."""

    def __init__(self, target: Target, entry: Entry, environ: Environ) -> None:
        super().__init__(show(target.path[len(target.mount.top) :]), environ)
        self.target, self.entry = target, entry

    def get_used_bytes(self) -> int:
        return self.entry.size

    def get_member_names(self) -> list[str]:
        return [entry.name for entry in self.target.volume.entries(self.target.path)]

    def get_member_list(self) -> "list[Member | Collection]":
        entries = self.target.volume.entries(self.target.path)
        return [resource(self.target.child(each.name), each, self.environ) for each in entries]


def resource(target: Target, entry: Entry, environ: Environ) -> Member | Collection:
    return (Collection if entry.is_folder else Member)(target, entry, environ)


class _Content(io.RawIOBase):
    def __init__(self, member: Member) -> None:
        self._member = member
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._member.entry.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = b"".join(self._member.stream(self._position, self._position + len(buffer)))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
