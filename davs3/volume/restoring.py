"""Taking an entry out of the trash and back into the tree, inside a transaction."""

from dataclasses import replace

from davs3.errors import NotAllowed
from davs3.objlayout import Entry, new_id
from davs3.volume import trash, tree
from davs3.volume.guard import Guard
from davs3.volume.paths import Path
from davs3.volume.transaction import Transaction
from davs3.volume.trash import REPLACED, Trash, Trashed
from davs3.volume.tree import Written


def restore(
    transaction: Transaction,
    bins: Trash,
    item: Trashed,
    target: Path,
    guard: Guard,
    *,
    overwrite: bool,
) -> Written:
    if not target:
        raise NotAllowed("the root cannot be replaced")
    entry = trash.take(transaction, item)
    guard.check_condition(transaction)
    guard = replace(guard, condition=None)  # It was about the tree before any folder was made.
    tree.make_folders(transaction, target[:-1], guard)
    tree.check_target(transaction, target, guard, overwrite=overwrite)
    entry = replace(entry, file_id=_file_id(entry, transaction.find(target)))
    return tree.link(transaction, bins, target, entry, None)


def _file_id(entry: Entry, present: Entry | None) -> str:
    """An overwritten file left its id to its successor, which could be anywhere by now."""
    is_version = not entry.is_folder and entry.origin and entry.origin.reason == REPLACED
    if is_version and (present is None or present.file_id != entry.file_id):
        return new_id()
    return entry.file_id
