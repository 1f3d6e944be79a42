"""Basic logins (RFC 7617), of which only the first pays for a password hash."""

import base64
import hashlib
import secrets
from dataclasses import dataclass, field
from typing import Final

from davs3.auth.accounts import REALM, Account, has_password
from davs3.auth.claims import decoded, user_name

CHALLENGE: Final = f'Basic realm="{REALM}", charset="UTF-8"'


class Verified:
    """Each user's password, once it has been seen to be right, as a keyed hash in memory."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)
        self._marks: dict[str, bytes] = {}

    def add(self, account: Account, password: str) -> None:
        self._marks[account.name] = self._mark(account, password)

    def has(self, account: Account, password: str) -> bool:
        known = self._marks.get(account.name, b"")
        return secrets.compare_digest(known, self._mark(account, password))

    def _mark(self, account: Account, password: str) -> bytes:
        # With the stored hash in it, a mark lapses when the password is changed.
        both = f"{account.password_hash}:{password}"
        return hashlib.blake2b(both.encode(), key=self._key).digest()


@dataclass(frozen=True, slots=True)
class BasicClaim:
    name: str
    password: str = field(repr=False)
    verified: Verified

    def is_evident(self, account: Account | None) -> bool:
        return account is not None and self.verified.has(account, self.password)

    def holds(self, account: Account | None) -> bool:
        if self.is_evident(account):
            return True
        if has_password(account, self.password) and account:
            self.verified.add(account, self.password)
            return True
        return False


def parse(credentials: str, verified: Verified) -> BasicClaim | None:
    try:
        name, _, password = decoded(base64.b64decode(credentials)).partition(":")
    except ValueError:
        return None
    # No account has an empty password, so trying one is no guess.
    return BasicClaim(user_name(name), password, verified) if password else None
