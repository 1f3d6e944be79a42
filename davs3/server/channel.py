"""A client's socket, plain or TLS. It never blocks, so that every wait is one that we chose."""

import errno
import os
import select
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Final, TypeVar

from davs3.server.tls import Certificate
from davs3.server.waiting import WaitingRoom, is_ready

T = TypeVar("T")

STRANGER_PATIENCE: Final = 2.0
"""Seconds for which a request without a login may keep a worker waiting, in all."""

_IMPATIENT_TIMEOUT: Final = 1.0
_TLS_HANDSHAKE: Final = b"\x16"
_HTTPS_ONLY: Final = (
    b"HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nContent-Length: 30\r\n"
    b"Connection: close\r\n\r\nThis port speaks only HTTPS.\r\n"
)


class NotTls(Exception):
    """The client began in clear, and has been told to use HTTPS."""


class Channel:
    def __init__(self, sock: socket.socket, room: WaitingRoom, timeout: float) -> None:
        sock.setblocking(False)
        self.socket = sock
        self._room = room
        self._timeout = timeout
        self._stranger_patience: float | None = STRANGER_PATIENCE

    def shake_hands(self, certificate: Certificate) -> bool:
        """Take the handshake as far as it goes without waiting, and say whether it is done."""
        try:
            if not isinstance(self.socket, ssl.SSLSocket):
                if self.socket.recv(1, socket.MSG_PEEK) != _TLS_HANDSHAKE:
                    self.socket.send(_HTTPS_ONLY)
                    raise NotTls
                self.socket = certificate.wrap(self.socket)
            self.socket.do_handshake()
        except (BlockingIOError, ssl.SSLWantReadError):
            return False
        return True

    def distrust(self) -> None:
        """Begin a request. A proxy's connection carries those of users and strangers alike."""
        self._stranger_patience = STRANGER_PATIENCE

    def admit(self) -> None:
        self._stranger_patience = None

    @contextmanager
    def impatiently(self) -> Iterator[None]:
        usual, self._timeout = self._timeout, _IMPATIENT_TIMEOUT
        try:
            yield
        finally:
            self._timeout = usual

    def has_decrypted(self) -> bool:
        """Whether TLS holds input, of which the selector knows nothing."""
        return isinstance(self.socket, ssl.SSLSocket) and self.socket.pending() > 0

    def speaks_within(self, seconds: float) -> bool:
        return is_ready(self.socket, select.POLLIN, seconds)

    def receive_now(self, size: int) -> bytes | None:
        """What has arrived, if anything has. Empty at the end."""
        try:
            return self.socket.recv(size)
        except (BlockingIOError, ssl.SSLWantReadError):
            return None

    def receive_into(self, buffer: Any) -> int:
        return self._patiently(self.socket.recv_into, buffer, select.POLLIN)

    def send(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._patiently(self.socket.send, rest, select.POLLOUT) :]
        except TimeoutError:
            # Cheroot would answer a time-out with 408, to a client that does not read.
            raise ConnectionAbortedError(errno.ECONNABORTED, "the client stopped reading") from None

    def end_output(self) -> None:
        if isinstance(self.socket, ssl.SSLSocket):
            with suppress(OSError, ValueError):
                self.socket.unwrap()  # Says goodbye, and does not wait for the reply.
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)

    def discard_input(self) -> bool:
        """Drop some of what has arrived, still encrypted, and say whether more may come."""
        with suppress(BlockingIOError):
            return all(os.read(self.socket.fileno(), 1 << 18) for _ in range(16))
        return True

    def _patiently(self, transfer: Callable[[T], int], buffer: T, event: int) -> int:
        while True:
            try:
                return transfer(buffer)
            except BlockingIOError:
                self._wait(event)
            except ssl.SSLWantReadError:
                self._wait(select.POLLIN)
            except ssl.SSLWantWriteError:
                self._wait(select.POLLOUT)
            except ssl.SSLError as error:
                # Cheroot takes this for a client's doing, and anything else for a bug to log.
                raise ConnectionResetError(errno.ECONNRESET, f"TLS failed: {error}") from None

    def _wait(self, event: int) -> None:
        if self._stranger_patience is None:
            may_go_on = self._room.wait_for_user(self.socket, event, self._timeout)
        else:
            started = time.monotonic()
            may_go_on = self._room.wait_for_stranger(self.socket, event, self._stranger_patience)
            self._stranger_patience -= time.monotonic() - started
        if not may_go_on:
            raise TimeoutError("timed out")  # Cheroot goes by these words.
