"""The store in a folder: a file for each object, durable, and safe for several processes."""

from davs3.store.local.store import LocalStore

__all__ = ["LocalStore"]
