"""Encryption, as a store that wraps a store. `docs/format.md` describes what it writes."""

from davs3.store.encrypted.store import Encrypted

__all__ = ["Encrypted"]
