"""As much of Nextcloud's server as its desktop client, and rclone, need."""

from davs3.dav.request import Request
from davs3.dav.response import Response
from davs3.dav.wire import Application
from davs3.shares import Site


def before_login(application: Application, site: Site) -> Application:
    return application


def route(request: Request) -> Response | None:
    return None
