from collections.abc import Iterator
from pathlib import Path

import pytest

from tests.content.rig import Rig


@pytest.fixture
def rig(tmp_path: Path) -> Iterator[Rig]:
    with Rig(tmp_path / "cache") as rig:
        yield rig
