"""What Basic and Digest have in common: a name, and something that is meant to prove it."""

from typing import Protocol

from davs3.auth.accounts import Account
from davs3.volume.paths import name_key


class Claim(Protocol):
    @property
    def name(self) -> str: ...

    def is_evident(self, account: Account | None) -> bool:
        """Whether it can be seen to hold at next to no cost."""

    def holds(self, account: Account | None) -> bool:
        """Whether it holds, at whatever cost. Never, for no account."""


def decoded(sent: bytes) -> str:
    try:
        return sent.decode()
    except UnicodeDecodeError:
        return sent.decode("latin-1")  # as Joplin sends it


def user_name(sent: str) -> str:
    """Without the `DOMAIN\\` that Windows may put in front."""
    return name_key(sent.rpartition("\\")[2])
