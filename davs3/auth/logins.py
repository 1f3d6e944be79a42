"""Where a server's logins come from: `--user`, the users file, or the first run."""

import logging
import os
import secrets
from typing import Final

from davs3.auth import usersfile
from davs3.auth.accounts import Account, checked_password
from davs3.auth.users import FileUsers, Users
from davs3.config import Settings
from davs3.errors import SetupError

log = logging.getLogger(__name__)

PASSWORD: Final = "DAVS3_PASSWORD"
_FIRST_USER: Final = "davs3"


def given(settings: Settings) -> Users | None:
    """The logins that the operator has provided, if any."""
    if settings.user is None:
        return _from_file(settings) if os.path.lexists(settings.users_file) else None
    if not (password := chosen_password()):
        raise SetupError(f"--user needs a password; set {PASSWORD} in the environment")
    return Users(Account.new(settings.user, password, digest=settings.digest))


def make_first(settings: Settings) -> Users:
    """Make a login, keep it in the users file, and print it."""
    chosen = chosen_password()
    password = chosen or secrets.token_hex(10)  # It will be typed into dialogs and phones.
    with usersfile.edit(settings.users_file) as accounts:
        # Another server may have been first, and has then printed its own.
        if is_first := not accounts:
            accounts[_FIRST_USER] = Account.new(_FIRST_USER, password, digest=settings.digest)
    if is_first:
        print(f"Made a login. It is shown only this once.\n  user:     {_FIRST_USER}")
        print(f"  password: {f'the one in {PASSWORD}' if chosen else password}\n", flush=True)
    return _from_file(settings)


def chosen_password() -> str | None:
    typed = os.environ.get(PASSWORD)
    return checked_password(typed, PASSWORD) if typed else None


def _from_file(settings: Settings) -> Users:
    users = FileUsers(settings.users_file)
    if not (accounts := users.accounts()):
        raise SetupError(
            f"{settings.users_file} holds no login; run 'davs3 user add', or delete it to get one"
        )
    lacking = [name for name, account in accounts.items() if not account.digest_secret]
    if settings.digest and lacking:
        log.warning(
            "clients that choose Digest cannot log in as %s; run 'davs3 user passwd --digest'",
            ", ".join(lacking),
        )
    return users
