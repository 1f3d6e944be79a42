"""One `davs3 serve` process for all these tests, in which each has a folder of its own."""

from itertools import count

import pytest
import yaml
from argon2 import PasswordHasher

from tests.clients.replay import ALICE, BOB
from tests.support.dav import Client, ServerProcess

_folders = count()


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("clients")
    users_file, hasher = scratch / "users.yaml", PasswordHasher(1, 1024, 1)
    logins = (login.split(":") for login in (ALICE, BOB))
    users = {name: {"password": hasher.hash(password)} for name, password in logins}
    users_file.touch(0o600)
    users_file.write_text(yaml.safe_dump(users))
    server = ServerProcess(
        scratch, scratch / "volume", "--users-file", users_file, "--quota", "1GiB"
    )
    yield server
    server.kill()
    assert "Traceback" not in server.output, server.output


@pytest.fixture
def connect(server):
    """Makes clients of one empty folder or, given `base`, of another."""
    folder, clients = f"/test{next(_folders)}", []

    def connect(agent=None, login=ALICE, base=folder, **headers):
        clients.append(Client(server.url.rstrip("/") + base, login, user_agent=agent, **headers))
        return clients[-1]

    connect().mkcol("")
    yield connect
    for client in clients:
        client.close()


@pytest.fixture
def colleague(connect):
    """Another user, with a client that has no quirks."""
    return connect(login=BOB)
