"""What stands between the network and the drive."""

from davs3.config import Settings
from davs3.dav.wire import Application
from davs3.shares import Site


def wrap(application: Application, settings: Settings, site: Site) -> Application:
    return application
