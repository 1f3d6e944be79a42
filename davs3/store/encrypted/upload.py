"""A multipart upload whose parts are encrypted as they are sent, in any order."""

from collections.abc import Iterator

from davs3.store.base import WHOLE, Slot, Spooled, Unsupported, Upload, blocks_of
from davs3.store.encrypted import blocks
from davs3.store.encrypted.blocks import BLOCK, Cipher


class Encrypting(Upload):
    def __init__(self, stored: Upload, cipher: Cipher) -> None:
        self._stored = stored
        self._cipher = cipher
        self._parts: dict[int, tuple[Slot, int]] = {}

    def put_part(self, number: int, data: bytes | bytearray | Spooled, slot: Slot = WHOLE) -> None:
        if slot.offset % BLOCK or (not len(data) and slot != WHOLE):
            raise ValueError(f"part {number} is empty, or does not begin at a block")
        self._stored.put_part(number, _Sealed(self._cipher, data, slot))
        self._parts[number] = slot, len(data)

    def copy_part(self, number: int, source: str, start: int, end: int) -> None:
        raise Unsupported("an encrypted block belongs to its object, and cannot be copied")

    def complete(self) -> None:
        # Blocks that were sealed for another place could never be read.
        offset = 0
        for count, (number, (slot, size)) in enumerate(sorted(self._parts.items()), 1):
            if slot != Slot(offset, is_last=count == len(self._parts)):
                raise ValueError(f"part {number} is not where it was said to be")
            offset += size
        self._stored.complete()

    def abort(self) -> None:
        self._stored.abort()


class _Sealed(Spooled):
    """Encrypted anew at each reading, to the same bytes, so that no part is held in memory."""

    def __init__(self, cipher: Cipher, data: bytes | bytearray | Spooled, slot: Slot) -> None:
        self._cipher = cipher
        self._data = data
        self._slot = slot
        self._run = blocks.new_run()

    def __len__(self) -> int:
        return blocks.stored_size(len(self._data))

    def __iter__(self) -> Iterator[bytes]:
        first = self._slot.offset // BLOCK
        return self._cipher.seal(blocks_of(self._data), self._run, first, self._slot.is_last)
