"""A WebDAV client that does next to nothing, because it shares the cores with the server.

`http.client` spends more on a reply's headers than a fast server spends on the request.
"""

import io
import socket
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self
from xml.parsers import expat

from benchmarks.errors import BenchmarkError

TIMEOUT = 600
SMALL_BODY = 64 * 1024

# What a file manager needs. Asking for all properties would flatter davs3: the content type
# alone costs rclone an S3 request for each file.
LISTED_PROPERTIES = b"""<?xml version="1.0" encoding="utf-8"?>
<D:propfind xmlns:D="DAV:"><D:prop>
  <D:resourcetype/><D:getcontentlength/><D:getlastmodified/><D:getetag/>
</D:prop></D:propfind>"""

Bytes = bytes | bytearray | memoryview


@dataclass(frozen=True)
class Reply:
    headers: dict[str, str]
    pieces: list[Bytes]
    first_byte: float
    """Seconds from sending the request to the first byte of the reply's body."""

    @property
    def body(self) -> bytes:
        return b"".join(self.pieces)


class Client:
    """One keep-alive connection to a server on the loopback interface."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._connect()

    def request(
        self,
        method: str,
        path: str,
        *body: Bytes,
        expect: Sequence[int],
        headers: Mapping[str, str] | None = None,
        into: memoryview | None = None,
    ) -> Reply:
        """Send a request and read the whole reply, into `into` if given, which it has to fill."""
        if self._socket.fileno() < 0:
            self._connect()
        started = time.perf_counter()
        self._send(f"{method} {path} HTTP/1.1", headers or {}, body)
        status, fields = self._read_head()
        if status not in expect:
            raise BenchmarkError(f"{method} {path} was answered with {status}, not {expect[0]}")
        chunked = fields.get("transfer-encoding") == "chunked"
        length = 0 if status == 204 else int(fields.get("content-length", 0))
        if chunked or length:
            self._reader.peek(1)
        first_byte = time.perf_counter() - started
        pieces = self._read_chunks(into) if chunked else [self._read(length, into)]
        if into is not None and (size := sum(map(len, pieces))) != len(into):
            raise BenchmarkError(f"{method} {path} gave {size} bytes, not {len(into)}")
        if fields.get("connection") == "close":
            self.close()
        return Reply(fields, pieces, first_byte)

    def put(self, path: str, *body: Bytes, headers: Mapping[str, str] | None = None) -> None:
        self.request("PUT", path, *body, expect=(201, 200, 204), headers=headers)

    def get(self, path: str, into: memoryview) -> None:
        self.request("GET", path, expect=(200,), into=into)

    def get_range(self, path: str, offset: int, into: memoryview) -> None:
        headers = {"Range": f"bytes={offset}-{offset + len(into) - 1}"}
        self.request("GET", path, expect=(206,), headers=headers, into=into)

    def make_folder(self, path: str) -> None:
        self.request("MKCOL", path, expect=(201,))

    def propfind(self, path: str, depth: int = 1, expect: int = 207) -> Reply:
        headers = {"Depth": str(depth), "Content-Type": "text/xml"}
        return self.request("PROPFIND", path, LISTED_PROPERTIES, expect=(expect,), headers=headers)

    def move(self, path: str, destination: str) -> None:
        self._transfer("MOVE", path, destination)

    def copy(self, path: str, destination: str) -> None:
        self._transfer("COPY", path, destination)

    def close(self) -> None:
        self._reader.close()
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _transfer(self, method: str, path: str, destination: str) -> None:
        headers = {"Destination": f"http://127.0.0.1:{self._port}{destination}"}
        self.request(method, path, expect=(201,), headers=headers)

    def _connect(self) -> None:
        self._socket = socket.create_connection(("127.0.0.1", self._port), TIMEOUT)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._reader = io.BufferedReader(socket.SocketIO(self._socket, "rb"), SMALL_BODY)

    def _send(self, request_line: str, headers: Mapping[str, str], body: Sequence[Bytes]) -> None:
        length = sum(map(len, body))
        fields = {"Host": f"127.0.0.1:{self._port}", "Content-Length": length, **headers}
        lines = [request_line, *(f"{name}: {value}" for name, value in fields.items()), "", ""]
        pieces = ["\r\n".join(lines).encode(), *body]
        for piece in [b"".join(pieces)] if length <= SMALL_BODY else pieces:
            self._socket.sendall(piece)

    def _read_head(self) -> tuple[int, dict[str, str]]:
        status = int(self._read_line().split()[1])
        fields = {}
        while line := self._read_line():
            name, _, value = line.partition(":")
            fields[name.lower()] = value.strip()
        return status, fields

    def _read_line(self) -> str:
        if not (line := self._reader.readline()):
            raise BenchmarkError("the server closed the connection before its reply was whole")
        return line.decode("latin-1").rstrip()

    def _read_chunks(self, into: memoryview | None) -> list[Bytes]:
        pieces = []
        while size := int(self._read_line().partition(";")[0], 16):
            pieces.append(self._read(size, into))
            into = None if into is None else into[size:]
            self._read_line()
        while self._read_line():
            pass
        return pieces

    def _read(self, size: int, into: memoryview | None) -> Bytes:
        piece = bytearray(size) if into is None else into[:size]
        if (got := self._reader.readinto(piece)) != size:
            raise BenchmarkError(f"read {got} bytes of a reply that announced {size}")
        return piece


def check_listing(reply: Reply, files: int) -> None:
    """Insist on well-formed XML that describes a folder and exactly `files` members."""
    responses = 0

    def count(tag: str) -> None:
        nonlocal responses
        responses += tag == "DAV: response"

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.EndElementHandler = count
    try:
        parser.Parse(reply.body, True)
    except expat.ExpatError as error:
        raise BenchmarkError(f"a listing is not well-formed: {error}") from error
    if responses - 1 != files:
        raise BenchmarkError(f"a listing holds {responses - 1} files, not {files}")


def check_bytes(got: bytearray, expected: Bytes) -> None:
    if got != expected:
        raise BenchmarkError("the bytes read are not the bytes written")
