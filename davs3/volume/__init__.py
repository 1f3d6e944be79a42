"""The file system: operations, the journal, checkpoints, locks and the trash. No HTTP."""

from davs3.volume.guard import Guard
from davs3.volume.locking import Granted
from davs3.volume.records import Lock
from davs3.volume.trash import Trashed
from davs3.volume.tree import Attributes, Written
from davs3.volume.view import View
from davs3.volume.volume import Volume

__all__ = ["Attributes", "Granted", "Guard", "Lock", "Trashed", "View", "Volume", "Written"]
