"""Workers that wait for their clients, and how others are kept free meanwhile.

Only a few may wait for strangers. One that waits for a user is replaced by a new worker, up to a
limit, at which the client that has been silent longest is cut off.
"""

import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Final

MOST_STRANGERS: Final = 16
MOST_USERS: Final = 512

_REPLACED_AT_ONCE: Final = 32


def is_ready(sock: socket.socket, event: int, seconds: float) -> bool:
    poll = select.poll()
    poll.register(sock, event)
    return bool(poll.poll(max(seconds, 0) * 1000))


def cut_off(sock: socket.socket) -> None:
    """Wake whoever waits on the socket, who will then close it."""
    with suppress(OSError):
        socket.socket.shutdown(sock, socket.SHUT_RDWR)


class WaitingRoom:
    def __init__(self, hire: Callable[[int], None], seats: int) -> None:
        """So many workers can be spared at first. `hire` starts more."""
        self.most_users = MOST_USERS
        self._hire = hire
        self._seats = seats
        self._is_hiring = True
        self._hiring = threading.Lock()
        self._strangers = threading.Semaphore(MOST_STRANGERS)
        self._users: dict[socket.socket, None] = {}  # In order of arrival.
        self._lock = threading.Lock()

    def __len__(self) -> int:
        """How many workers are waiting for users."""
        return len(self._users)

    def wait_for_stranger(self, sock: socket.socket, event: int, seconds: float) -> bool:
        if not self._strangers.acquire(blocking=False):
            return False
        try:
            return is_ready(sock, event, seconds)
        finally:
            self._strangers.release()

    def wait_for_user(self, sock: socket.socket, event: int, seconds: float) -> bool:
        with self._lock:
            self._users[sock] = None
            if len(self._users) > self.most_users:
                del self._users[longest := next(iter(self._users))]
                cut_off(longest)
        try:
            if len(self._users) > self._seats:
                self._add_seats()
            return is_ready(sock, event, seconds)
        finally:
            with self._lock:
                self._users.pop(sock, None)

    def stop_hiring(self) -> None:
        """A worker that started after the pool was told to stop would never end."""
        with self._hiring:
            self._is_hiring = False

    def _add_seats(self) -> None:
        with self._hiring:
            if self._is_hiring and len(self._users) > self._seats:
                self._hire(_REPLACED_AT_ONCE)
                self._seats += _REPLACED_AT_ONCE
