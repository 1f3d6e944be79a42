"""The WSGI application, for `davs3 serve` and for stock `wsgidav`.

`wsgidav.yaml` names `provider` and `Middleware`, so those two names are a public interface.
"""

import atexit
import os
import secrets
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Final

from wsgidav.mw.base_mw import BaseMiddleware
from wsgidav.wsgidav_app import WsgiDAVApp

from davs3 import config
from davs3.auth.gate import Application, Gate
from davs3.auth.users import Users
from davs3.config import Settings
from davs3.dav.wire import StartResponse
from davs3.errors import Davs3Error, SetupError
from davs3.provider import VolumeProvider
from davs3.resources import Environ
from davs3.volume.engine import Engine

_FIRST_USER: Final = "davs3"


def open_engine(settings: Settings) -> Engine:
    return Engine.open(
        str(settings.volume),
        settings.endpoint_url,
        single_server=settings.single_server,
        read_only=settings.read_only,
        resident=True,
        cache_dir=settings.cache_dir,
        cache_size=settings.cache_size,
    )


def load_users(settings: Settings) -> Users | None:
    """Who may log in; None if nobody has to. The first run makes a login and prints it."""
    if settings.anonymous:
        return None
    if settings.user:
        if ":" in settings.user:
            raise SetupError("a user's name cannot hold a colon; choose another --user")
        if not (password := os.environ.get("DAVS3_PASSWORD")):
            raise SetupError("--user needs a password; set DAVS3_PASSWORD in the environment")
        return Users.just(settings.user, password)
    if settings.users_file.exists():
        return Users.read(settings.users_file)
    password = os.environ.get("DAVS3_PASSWORD") or secrets.token_urlsafe(15)
    users = Users.just(_FIRST_USER, password)
    users.write(settings.users_file)
    shown = "the one in DAVS3_PASSWORD" if os.environ.get("DAVS3_PASSWORD") else password
    print(f"Made a login. It is shown only this once.\n  user:     {_FIRST_USER}")
    print(f"  password: {shown}\n", flush=True)
    return users


def _stack(users: Users | None) -> Application:
    def dispatch(environ: Environ, start_response: StartResponse) -> Iterable[bytes]:
        drive: VolumeProvider = environ["wsgidav.provider"]
        return drive.custom_request_handler(environ, start_response)

    return dispatch if users is None else Gate(dispatch, users)


class App(WsgiDAVApp):  # type: ignore[misc]
    """What `davs3 serve` runs."""

    def __init__(self, engine: Engine, users: Users | None) -> None:
        self._provider = VolumeProvider(engine)
        super().__init__(
            {
                "provider_mapping": {"/": self._provider},
                "middleware_stack": [_stack(users)],
                "http_authenticator": {"accept_basic": False},
                "lock_storage": None,
                "logging": {"enable": False},
                "verbose": 1,
            }
        )

    def __call__(self, environ: Environ, start_response: StartResponse) -> Iterable[bytes]:
        # WsgiDAV's own closes the connection after every streamed listing.
        environ["wsgidav.app"] = self
        environ["wsgidav.config"] = self.config
        environ["wsgidav.provider"] = self._provider
        chunks: Iterable[bytes] = self.application(environ, start_response)
        return chunks


def provider(application: WsgiDAVApp) -> VolumeProvider:
    """For `provider_mapping`: opens the volume that the configuration's `davs3` section names."""
    with _one_line_errors():
        engine = open_engine(config.from_wsgidav(application.config))
    atexit.register(engine.close)
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        # Stock wsgidav stops in good order on Ctrl-C only.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    return VolumeProvider(engine)


class Middleware(BaseMiddleware):  # type: ignore[misc]
    """For `middleware_stack`, as its last entry: asks for the login and serves the drive."""

    def __init__(self, application: WsgiDAVApp, next_app: object, wsgidav: dict[str, Any]) -> None:
        super().__init__(application, next_app, wsgidav)
        with _one_line_errors():
            self._stack = _stack(load_users(config.from_wsgidav(wsgidav)))

    def __call__(self, environ: Environ, start_response: StartResponse) -> Iterable[bytes]:
        return self._stack(environ, start_response)


@contextmanager
def _one_line_errors() -> Iterator[None]:
    try:
        yield
    except Davs3Error as error:
        raise SystemExit(f"davs3: {error}") from None
