from collections.abc import Iterator

import pytest

from tests.volume.rig import Rig, Server


@pytest.fixture
def rig() -> Iterator[Rig]:
    with Rig() as rig:
        yield rig


@pytest.fixture
def volume(rig: Rig) -> Server:
    return rig.start()
