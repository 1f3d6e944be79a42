"""Fixtures for the whole suite. Each pytest process starts its own S3 servers, on first use."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import pytest

from davs3.store import Store
from tests.support.dav import ServerProcess
from tests.support.s3 import Place, S3Place, isolate_environment, moto_server, need, seaweed_server


def pytest_configure(config: pytest.Config) -> None:
    scratch = tempfile.TemporaryDirectory(prefix="davs3-tests-")
    config.add_cleanup(scratch.cleanup)
    isolate_environment(Path(scratch.name))


@pytest.fixture(scope="session")
def moto_endpoint(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    with moto_server(tmp_path_factory.mktemp("moto")) as endpoint_url:
        yield endpoint_url


@pytest.fixture(scope="session")
def seaweed_endpoint(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    need("weed")
    scratch = tmp_path_factory.mktemp("seaweed")
    with seaweed_server(scratch) as endpoint_url:
        yield endpoint_url
    shutil.rmtree(scratch / "data")


@pytest.fixture
def local_place(tmp_path: Path) -> Place:
    return Place(str(tmp_path / "volume"))


@pytest.fixture
def moto_place(moto_endpoint: str) -> S3Place:
    return S3Place.fresh(moto_endpoint)


@pytest.fixture
def seaweed_place(seaweed_endpoint: str) -> S3Place:
    return S3Place.fresh(seaweed_endpoint)


@pytest.fixture(params=["local", "moto", "seaweed"])
def place(request: pytest.FixtureRequest) -> Place:
    """Each kind of place in turn."""
    return request.getfixturevalue(f"{request.param}_place")


@pytest.fixture
def store(place: Place) -> Iterator[Store]:
    """Each kind of store in turn, empty."""
    with closing(place.open()) as store:
        yield store


@pytest.fixture
def serve(tmp_path: Path) -> Iterator[Callable[..., ServerProcess]]:
    """Start `davs3 serve ARGS`. Each server gets an empty cache, unless `home` is repeated."""
    servers: list[ServerProcess] = []

    def start(*args, env=None, home=None, kind=ServerProcess):
        servers.append(kind(tmp_path / (home or f"server{len(servers)}"), *args, env=env))
        return servers[-1]

    yield start
    for server in servers:
        server.kill()
        assert "Traceback" not in server.output, server.output
