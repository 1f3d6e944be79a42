"""Keys for encrypted volumes, and ways to tamper with their objects."""

import secrets
from pathlib import Path

from davs3.store.encrypted.keys import Secret

SECRET = Secret(bytes(range(32)), is_passphrase=False)

BLOCK = 65_536
STORED_BLOCK = 65_580

HARMS = {
    "flipped bit": lambda body, other: flip(body, STORED_BLOCK + 100),
    "flipped salt": lambda body, other: flip(body, STORED_BLOCK),
    "swapped blocks": lambda body, other: (
        body[STORED_BLOCK : 2 * STORED_BLOCK] + body[:STORED_BLOCK] + body[2 * STORED_BLOCK :]
    ),
    "swapped object": lambda body, other: other,
    "cut tail": lambda body, other: body[: 2 * STORED_BLOCK],
    "emptied": lambda body, other: b"",
}
"""Each takes an object of three blocks or more, and another. At most the first block stays good."""


def flip(body: bytes, at: int) -> bytes:
    return body[:at] + bytes([body[at] ^ 1]) + body[at + 1 :]


def new_key_file(folder: Path) -> Path:
    path = folder / "volume.key"
    path.touch(0o600, exist_ok=False)
    path.write_text(f"davs3-key-{secrets.token_hex(32)}\n")
    return path
