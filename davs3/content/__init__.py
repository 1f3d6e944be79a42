"""Moves the bytes of immutable data objects. It knows keys and sizes, and nothing of files."""

from davs3.content.assemble import Piece
from davs3.content.cache import PageCache
from davs3.content.upload import Uploaded, Uploader

__all__ = ["PageCache", "Piece", "Uploaded", "Uploader"]
