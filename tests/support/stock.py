"""Stock `wsgidav`, serving a drive."""

import socket
from pathlib import Path

from tests.support.dav import ServerProcess
from tests.support.s3 import Place, find_program, free_ports

SHIPPED_CONFIG = Path(__file__).parents[2] / "wsgidav.yaml"


class StockServer(ServerProcess):
    """`wsgidav ARGS` on a free port. It announces nothing, so it is ready once it listens."""

    def command(self, *args):
        (self._port,) = free_ports(1)
        return [find_program("wsgidav"), "--port", str(self._port), *args]

    def find_url(self):
        try:
            socket.create_connection(("127.0.0.1", self._port)).close()
        except ConnectionRefusedError:
            return None
        return f"http://127.0.0.1:{self._port}/"


def environment_for(place: Place, login: str) -> dict[str, str]:
    """Points the shipped configuration at a place, without editing it."""
    user, password = login.split(":")
    return {
        "DAVS3_VOLUME": place.location,
        "DAVS3_ENDPOINT_URL": place.endpoint_url or "",
        "DAVS3_USER": user,
        "DAVS3_PASSWORD": password,
    }
