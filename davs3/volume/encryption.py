"""Putting a volume's store behind its key. Nothing above the store knows of encryption."""

from contextlib import suppress
from typing import Final

from davs3.errors import Damaged, SetupError, Unavailable
from davs3.objlayout import new_id
from davs3.store import Conflict, Store, Unconditional, open_store, require_conditions
from davs3.store.encrypted import Encrypted
from davs3.store.encrypted.keys import CIPHER, Secret, WrongKey, new_volume_key
from davs3.volume import opening
from davs3.volume.description import FORMAT, SPARE, Description, damaged, read_description

COPIES: Final = (FORMAT, SPARE)


class Unlocked(Encrypted):
    """The store of an encrypted volume."""

    def __init__(self, inner: Store, volume_key: bytes, description: Description) -> None:
        super().__init__(inner, volume_key, in_clear=COPIES)
        self.description = description
        """The one that the key opened."""

    def rekey(self, secret: Secret) -> None:
        """Wrap the volume's key anew. Until the last step, the old secret opens the volume."""
        old = self.description
        new = Description(old.volume_id, secret.wrap(self._volume_key, old.volume_id))
        if self.conditional:
            require_conditions(self)
        try:
            self.put(SPARE, new.encode())
            with suppress(Conflict):
                self.put(FORMAT, new.encode(), expect=old.etag)
            stored = read_description(self)
        except Unavailable as error:
            raise Unavailable(f"{error}; keep both keys, and see which opens the volume") from error
        if stored and stored != new:
            self.put(SPARE, stored.encode())
            raise SetupError("someone else changed the volume's key at the same time; theirs holds")


def volume_store(
    location: str,
    endpoint_url: str | None,
    secret: Secret | None,
    *,
    single_server: bool,
    create: bool,
    for_repair: bool = False,
) -> Store:
    """The store at a location, as the volume there is to see it."""
    store = open_store(location, endpoint_url)
    try:
        inner = Unconditional(store) if single_server else store
        return unlock(inner, secret, create=create, for_repair=for_repair)
    except BaseException:
        store.close()
        raise


def unlock(store: Store, secret: Secret | None, *, create: bool, for_repair: bool = False) -> Store:
    """With `create`, a secret makes an encrypted volume of an empty place.

    `for_repair`, the spare will do if the format object is damaged.
    """
    main = _intact(store, FORMAT)
    spare = None if main and not main.encryption else _intact(store, SPARE)
    if secret is None:
        if (main and main.encryption) or spare:
            raise opening.needs_key(store)
        return store
    if not (main or spare):
        if not create or not _create(store, secret):
            raise SetupError(f"found no volume at {store.location}; check the name")
        return unlock(store, secret, create=create)
    if main and not main.encryption:
        raise _not_encrypted(store)
    unlocked = _unlocked(store, secret, [main] if main == spare else [main, spare])
    if unlocked.description != main and not for_repair:
        # Another server may have been making the volume between our two looks.
        if main is None and _intact(store, FORMAT):
            return unlock(store, secret, create=create)
        raise damaged(FORMAT, "only its spare copy takes this key")
    if create and spare is None:
        opening.create_object(store, SPARE, unlocked.description.encode())
    return unlocked


def _intact(store: Store, key: str) -> Description | None:
    with suppress(Damaged):
        return read_description(store, key)
    return None


def _unlocked(store: Store, secret: Secret, copies: list[Description | None]) -> Unlocked:
    faults: list[Exception] = []
    for copy in filter(None, copies):
        try:
            if (parameters := copy.encryption or {}).get("cipher", CIPHER) != CIPHER:
                raise SetupError(f"{store.location} has a cipher of a newer davs3; upgrade davs3")
            return Unlocked(store, secret.unwrap(parameters, copy.volume_id), copy)
        except WrongKey as error:
            faults.append(WrongKey(f"{store.location} is encrypted, and {error}"))
        except ValueError as error:
            faults.append(damaged(FORMAT, error))
        except SetupError as error:
            faults.append(error)
    raise faults[0]


def _create(store: Store, secret: Secret) -> bool:
    """Say whether there is a format object now: ours, or that of a server that came first."""
    volume_id = new_id()
    description = Description(volume_id, secret.wrap(new_volume_key(), volume_id))
    if read_description(store) is None:
        if opening.has_dirent_root(store):
            raise _not_encrypted(store)
        opening.refuse_strangers(store)
        if store.conditional:
            require_conditions(store)
        opening.create_object(store, FORMAT, description.encode())
    return read_description(store) is not None


def _not_encrypted(store: Store) -> SetupError:
    return SetupError(
        f"{store.location} is not encrypted, but a key or passphrase was given; "
        "leave that out, or import the volume into a new, encrypted one"
    )
