"""A WebDAV server that turns an S3 bucket into a network drive.

The names below and `davs3.errors` are the library's public interface.
"""

from davs3.objlayout import Entry
from davs3.volume import Attributes, Guard, Lock, Trashed, Volume

__all__ = ["Attributes", "Entry", "Guard", "Lock", "Trashed", "Volume"]
