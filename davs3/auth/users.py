"""Logins and their passwords, which are kept only as argon2 hashes."""

import hashlib
import secrets
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from davs3.errors import SetupError
from davs3.textfiles import as_mapping, create_yaml, read_yaml, refuse_unknown

# OWASP's parameters for a small server: 19 MiB, where the library's default takes 64.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 << 10, parallelism=1)


class Users:
    def __init__(self, hashes: Mapping[str, str]) -> None:
        self._hashes = dict(hashes)
        self._key = secrets.token_bytes(32)
        self._verified: dict[str, bytes] = {}
        self._hashing = threading.Lock()

    @classmethod
    def just(cls, name: str, password: str) -> Self:
        return cls({name: _HASHER.hash(password)})

    @classmethod
    def read(cls, path: Path) -> Self:
        hashes = {}
        for name, user in read_yaml(path).items():
            refuse_unknown(as_mapping(user, f"{name!r} in {path}"), ["password"], str(path))
            hashes[str(name)] = str((user or {}).get("password"))
            if not hashes[str(name)].startswith("$argon2"):
                raise SetupError(
                    f"the password of {name!r} in {path} must be an argon2 hash; "
                    "delete the file to get a new login, or pass --user"
                )
        if not hashes:
            raise SetupError(f"{path} holds no login; delete it to get a new one")
        return cls(hashes)

    def create_file(self, path: Path) -> bool:
        """Write the logins to `path`, unless it exists. Say whether that was done."""
        return create_yaml(path, {name: {"password": it} for name, it in self._hashes.items()})

    @property
    def names(self) -> list[str]:
        return list(self._hashes)

    def verify(self, name: str, password: str) -> bool:
        """Whether the login is right. Only the first request with it pays for the hash."""
        mark = hashlib.blake2b(password.encode(), key=self._key).digest()
        if secrets.compare_digest(self._verified.get(name, b""), mark):
            return True
        try:
            with self._hashing:
                _HASHER.verify(self._hashes[name], password)
        except (KeyError, VerificationError, InvalidHashError):
            return False
        self._verified[name] = mark
        return True
