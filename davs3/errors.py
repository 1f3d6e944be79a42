"""Everything davs3 raises on purpose. Each message is one line, fit to show to a person.

`davs3.dav.statuses` holds the one table that turns these into HTTP statuses.
"""


class Davs3Error(Exception):
    """The base of every error below."""


class SetupError(Davs3Error):
    """A setting, credential or location is wrong. The message gives the cause and the remedy."""


class Unavailable(Davs3Error):
    """The store did not answer in time. A write that ends in this may still take effect."""


class Damaged(Davs3Error):
    """A stored object is missing or unreadable. The message names it."""


class NoSpace(Davs3Error):
    """A disk, a quota or a limit of the format is full."""


class NotFound(Davs3Error):
    """Nothing has this path."""


class NoParent(Davs3Error):
    """The folder that should hold this path is missing, or is a file."""


class Exists(Davs3Error):
    """The name is taken."""


class IsFolder(Davs3Error):
    """The operation needs a file, and the path is a folder."""


class NotFolder(Davs3Error):
    """The operation needs a folder, and the path is a file."""


class Invalid(Davs3Error):
    """A name, range, checksum or body that cannot be accepted."""


class NotAllowed(Davs3Error):
    """The volume is read-only, or the operation would break the tree."""


class ConditionFailed(Davs3Error):
    """A condition that the caller attached to the operation does not hold."""


class NoSuchLock(Davs3Error):
    """The token names no live lock on this path."""


class Locked(Davs3Error):
    """Someone else's lock is in the way. `path` is where that lock is rooted."""

    def __init__(self, path: tuple[str, ...]) -> None:
        super().__init__(f"/{'/'.join(path)} is locked")
        self.path = path


class LockConflict(Locked):
    """A new lock cannot stand beside one that is already held."""
