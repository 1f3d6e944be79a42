"""The WSGI application, for `davs3 serve` and for stock `wsgidav`.

`wsgidav.yaml` names `provider` and `Middleware`, so those two names are a public interface.
"""

import os
import signal
import threading
from collections.abc import Iterable
from http import HTTPStatus
from pathlib import Path

from wsgidav.mw.base_mw import BaseMiddleware
from wsgidav.wsgidav_app import WsgiDAVApp

from davs3 import config
from davs3.auth import logins
from davs3.auth.gate import Application, Gate
from davs3.auth.users import Users
from davs3.config import Settings
from davs3.dav.statuses import plain
from davs3.dav.wire import StartResponse, send
from davs3.errors import Davs3Error, SetupError
from davs3.provider import VolumeProvider
from davs3.resources import Environ
from davs3.volume.engine import Engine


def open_drive(settings: Settings) -> tuple[Engine, Users | None]:
    """The volume, and who may log in to it: None if nobody has to."""
    # A bad login is refused before a volume is made. A new one is shown only once, so it is
    # made last, when no error can bury it.
    users = None if settings.anonymous else logins.given(settings.user, settings.users_file)
    if settings.read_only:
        require_existing(settings)
    engine = Engine.open(
        str(settings.volume),
        settings.endpoint_url,
        single_server=settings.single_server,
        read_only=settings.read_only,
        resident=True,
        cache_dir=settings.cache_dir,
        cache_size=settings.cache_size,
    )
    try:
        if users is None and not settings.anonymous:
            users = logins.make_first(settings.users_file)
    except BaseException:
        engine.close()
        raise
    return engine, users


def require_existing(settings: Settings) -> None:
    """To a reader, a mistyped folder would look like a volume that has lost its files."""
    if isinstance(settings.volume, Path) and not os.path.exists(settings.volume):
        raise SetupError(f"found no volume at {settings.volume}; check the path, and access to it")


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


class _StockProvider(VolumeProvider):
    def __init__(self, engine: Engine, users: Users | None) -> None:
        super().__init__(engine)
        self.stack = _stack(users)


def provider(application: WsgiDAVApp) -> VolumeProvider:
    """For `provider_mapping`: opens the volume that the configuration's `davs3` section names."""
    try:
        engine, users = open_drive(config.from_wsgidav(application.config))
    except Davs3Error as error:
        raise SystemExit(f"davs3: {error}") from None
    # WsgiDAV has no hook for shutdown, and by the time of `atexit` thread pools refuse work.
    threading._register_atexit(engine.close)  # type: ignore[attr-defined]
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        # Stock wsgidav stops in good order on Ctrl-C only.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    return _StockProvider(engine, users)


class Middleware(BaseMiddleware):  # type: ignore[misc]
    """For `middleware_stack`, as its last entry: asks for the login and serves the drive."""

    def __call__(self, environ: Environ, start_response: StartResponse) -> Iterable[bytes]:
        drive = environ["wsgidav.provider"]
        if isinstance(drive, _StockProvider):
            return drive.stack(environ, start_response)
        refusal = plain(HTTPStatus.NOT_FOUND, "no drive is served here")
        return send(environ, start_response, refusal)
