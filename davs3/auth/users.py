"""Who may log in at this moment."""

import logging
import math
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Final, NamedTuple

from davs3.auth import usersfile
from davs3.auth.accounts import Account
from davs3.errors import SetupError

log = logging.getLogger(__name__)

_RETRY: Final = 1.0
"""Seconds until a file that could not be read is tried again, since the cause may lie outside."""


class Users:
    """Accounts that never change."""

    def __init__(self, *accounts: Account) -> None:
        self._fixed = {account.name: account for account in accounts}

    def accounts(self) -> Mapping[str, Account] | None:
        """By name, or None while there is no telling."""
        return self._fixed

    @property
    def names(self) -> list[str]:
        return list(self.accounts() or ())


class _Reading(NamedTuple):
    stamp: object
    accounts: usersfile.Accounts | None
    expires: float = math.inf

    def is_current(self, stamp: object) -> bool:
        return stamp == self.stamp and time.monotonic() < self.expires


class FileUsers(Users):
    """Those of a users file, which is read again whenever one `stat` shows that it has changed.

    A broken file admits nobody: the edit that broke it may have been meant to shut someone out.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._reading = _Reading(self._stamp(), usersfile.read(path))
        self._mutex = threading.Lock()
        self._complaint = ""

    def accounts(self) -> Mapping[str, Account] | None:
        stamp, reading = self._stamp(), self._reading
        if not reading.is_current(stamp):
            with self._mutex:
                if not self._reading.is_current(stamp):
                    self._reading = self._read(stamp)
                reading = self._reading
        return reading.accounts

    def _read(self, stamp: object) -> _Reading:
        try:
            accounts = usersfile.read(self._path)
        except SetupError as error:
            if str(error) != self._complaint:
                log.error("nobody can log in: %s", error)
            self._complaint = str(error)
            return _Reading(stamp, None, time.monotonic() + _RETRY)
        self._complaint = ""
        return _Reading(stamp, accounts)

    def _stamp(self) -> object:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
