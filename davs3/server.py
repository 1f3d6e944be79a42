"""Cheroot, fitted for a network drive: large transfers, and many connections that mostly idle.

All of it goes through the hooks that cheroot offers to subclasses.
"""

import errno
import io
import logging
import re
import select
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from email.utils import formatdate
from functools import lru_cache
from typing import Any, Final
from urllib.parse import unquote_to_bytes

from cheroot import server, wsgi

from davs3.dav.body import IMPATIENTLY, SEND_CONTINUE
from davs3.dav.wire import HANG_UP
from davs3.errors import SetupError

log = logging.getLogger(__name__)

WORKERS: Final = 128
TIMEOUT: Final = 60
"""Seconds that a connection may idle, or a transfer stand still."""
GRACE: Final = 30
"""Seconds that requests get to finish when the server stops."""
MAX_HEADER_BYTES: Final = 256 << 10

_NEXT_REQUEST_WAIT_MS: Final = 5
_LINGER: Final = 30.0
_IMPATIENT_TIMEOUT: Final = 1.0
_HEADER = re.compile(rb"([!#$%&'*+.^_`|~0-9A-Za-z-]+):([^\r\n\0]*)\r\n")


@lru_cache(maxsize=1)
def _date(seconds: int) -> bytes:
    return formatdate(seconds, usegmt=True).encode()


class _Received(io.RawIOBase):
    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        self._count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._socket.recv_into(buffer)
        self._count += count
        return count

    def tell(self) -> int:
        return self._count


class _Input(io.BufferedReader):
    """In place of cheroot's reader, which is pure Python and copies every byte several times."""

    def has_data(self) -> bool:
        return self.tell() < self.raw.tell()


class _Output:
    """Sends without copying, and holds a response's head until its body can go along."""

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        self._held = b""
        self.is_holding = False

    def write(self, data: bytes) -> None:
        if self.is_holding:
            self._held += data
        elif len(data) < 1 << 16:
            self._held += data
            self.flush()
        else:
            self.flush()
            self._send(data)

    def flush(self) -> None:
        held, self._held = self._held, b""
        self._send(held)

    def _send(self, data: bytes) -> None:
        # Not sendall, whose time-out would count for the whole and not from the last progress.
        rest = memoryview(data)
        while rest:
            rest = rest[self._socket.send(rest) :]


class _Request(server.HTTPRequest):  # type: ignore[misc]
    expects_continue = False
    scheme: bytes
    path: bytes

    def read_request_line(self) -> bool:
        """Also takes a whole URL, as RFC 9112 demands, and a path that begins with two slashes."""
        self.strict_mode, scheme = False, self.scheme
        try:
            is_read: bool = super().read_request_line()
        except ValueError:
            self.simple_response("400 Bad Request", "The URL is malformed.")
            return False
        self.scheme = scheme  # That of the connection, whatever the URL says.
        if is_read and self.uri.startswith(b"//"):
            self.path = unquote_to_bytes(self.uri.partition(b"?")[0])  # Cheroot saw a host in it.
        return is_read

    def header_reader(self, rfile: Any, headers: dict[bytes, bytes]) -> None:
        """Unlike cheroot's, keeps repeated headers (Finder's `If`) and leaves `Expect` to us."""
        while (line := rfile.readline()) != b"\r\n":
            if not (header := _HEADER.fullmatch(line)):
                raise ValueError("A header line is malformed.")
            name, value = header[1].title(), header[2].strip()
            # In WSGI, X_Forwarded_For would pass for X-Forwarded-For.
            if b"_" not in name:
                headers[name] = headers[name] + b", " + value if name in headers else value
        if b"Transfer-Encoding" in headers and headers.pop(b"Content-Length", None) is not None:
            self.close_connection = True
        is_expected = headers.pop(b"Expect", b"").lower() == b"100-continue"
        self.expects_continue = is_expected and self.response_protocol == "HTTP/1.1"

    def simple_response(self, status: str, msg: str = "") -> None:
        """Cheroot's own refusals, each of which ends the connection with the request unread."""
        self.conn.has_unread_input = True
        super().simple_response(status, msg)

    def send_headers(self) -> None:
        self.outheaders.append((b"Date", _date(int(time.time()))))
        self.conn.wfile.is_holding = True
        try:
            super().send_headers()
        finally:
            self.conn.wfile.is_holding = False

    def respond(self) -> None:
        try:
            super().respond()
        finally:
            self.conn.wfile.flush()


class _Connection(server.HTTPConnection):  # type: ignore[misc]
    RequestHandlerClass = _Request
    has_unread_input = False

    def __init__(self, owner: "Server", sock: socket.socket, makefile: object = None) -> None:
        def stream(sock: socket.socket, mode: str, size: int) -> _Input | _Output:
            return _Input(_Received(sock), 1 << 14) if "r" in mode else _Output(sock)

        super().__init__(owner, sock, stream)

    def communicate(self) -> bool:
        # A busy client's next request is served here, without two hand-overs between threads.
        while super().communicate():
            if not (self.server.ready and self._has_input(_NEXT_REQUEST_WAIT_MS)):
                return True
            if self.server.requests.qsize:
                return True
        if self.has_unread_input:
            self._linger()
        return False

    @contextmanager
    def impatiently(self) -> Iterator[None]:
        self.socket.settimeout(_IMPATIENT_TIMEOUT)
        try:
            yield
        finally:
            self.socket.settimeout(self.server.timeout)

    def _has_input(self, milliseconds: int) -> bool:
        poll = select.poll()
        poll.register(self.socket, select.POLLIN)
        return bool(self.rfile.has_data() or poll.poll(milliseconds))

    def _linger(self) -> None:
        """Let the client finish sending. Closing on unread input resets it, answer unseen."""
        deadline = time.monotonic() + _LINGER
        with suppress(OSError), self.impatiently():
            self.socket.shutdown(socket.SHUT_WR)
            while self.socket.recv(1 << 18) and time.monotonic() < deadline and self.server.ready:
                pass


class _Gateway(wsgi.Gateway_10):  # type: ignore[misc]
    def get_environ(self) -> dict[str, Any]:
        environ: dict[str, Any] = super().get_environ()
        environ[HANG_UP] = self._hang_up
        environ[IMPATIENTLY] = self.req.conn.impatiently
        if self.req.expects_continue:
            environ[SEND_CONTINUE] = self._send_continue
        return environ

    def _hang_up(self) -> None:
        self.req.close_connection = self.req.conn.has_unread_input = True

    def _send_continue(self) -> None:
        self.req.conn.wfile.write(b"HTTP/1.1 100 Continue\r\n\r\n")


class Server(wsgi.Server):  # type: ignore[misc]
    ConnectionClass = _Connection
    keep_alive_conn_limit = None
    max_request_header_size = MAX_HEADER_BYTES

    def __init__(self, host: str, port: int, application: Callable[..., Any] | None = None) -> None:
        super().__init__(
            (host, port),
            application,
            numthreads=WORKERS,
            server_name="davs3",
            request_queue_size=socket.SOMAXCONN,
            timeout=TIMEOUT,
            shutdown_timeout=GRACE,
        )
        self.gateway = _Gateway

    def check_address(self) -> None:
        """Say why the address cannot be listened on. Cheroot keeps only the text of that error."""
        host, port = self.bind_addr
        try:
            family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            with socket.socket(family) as trial:
                trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                trial.bind(address)
        except (OSError, UnicodeError) as error:
            remedy = {
                errno.EADDRINUSE: "stop what is using it, or choose another with --port",
                errno.EACCES: "choose a --port above 1023",
            }.get(getattr(error, "errno", 0), "give --host one of this machine's addresses")
            cause = getattr(error, "strerror", error)
            raise SetupError(f"cannot listen on {host} port {port}: {cause}; {remedy}") from error

    def prepare(self) -> None:
        try:
            super().prepare()
        except OSError:
            self.check_address()
            raise

    def process_conn(self, conn: Any) -> None:
        # A new connection waits in the selector until it speaks, not in a worker.
        if conn.last_used is None:
            self.put_conn(conn)
        else:
            super().process_conn(conn)

    def error_log(self, msg: str = "", level: int = logging.INFO, traceback: bool = False) -> None:
        log.log(level, "%s", msg, exc_info=traceback)
