"""Where a server's logins come from: `--user`, the users file, or the first run."""

import os
import secrets
from typing import Final

from davs3.auth.users import Users
from davs3.config import Settings
from davs3.errors import SetupError

_FIRST_USER: Final = "davs3"
_PASSWORD: Final = "DAVS3_PASSWORD"


def given(settings: Settings) -> Users | None:
    """The logins that the operator has provided, if any."""
    user, users_file = settings.user, settings.users_file
    if user is None:
        return Users.read(users_file) if os.path.lexists(users_file) else None
    if ":" in user:
        raise SetupError("a user's name cannot hold a colon; choose another --user")
    if not (password := _chosen_password()):
        raise SetupError(f"--user needs a password; set {_PASSWORD} in the environment")
    return Users.just(user, password)


def make_first(settings: Settings) -> Users:
    """Make a login, keep it in the users file, and print it."""
    users_file = settings.users_file
    chosen = _chosen_password()
    password = chosen or secrets.token_hex(10)  # It will be typed into dialogs and phones.
    users = Users.just(_FIRST_USER, password)
    if not users.create_file(users_file):
        return Users.read(users_file)  # Another server was first, and has printed its own.
    print(f"Made a login. It is shown only this once.\n  user:     {_FIRST_USER}")
    print(f"  password: {f'the one in {_PASSWORD}' if chosen else password}\n", flush=True)
    return users


def _chosen_password() -> str:
    try:
        return os.fsencode(os.environ.get(_PASSWORD, "")).decode()
    except UnicodeDecodeError:
        raise SetupError(f"{_PASSWORD} is not valid UTF-8; set it again") from None
