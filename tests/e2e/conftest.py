import random
import shutil
from collections.abc import Iterator
from pathlib import Path

import pytest

import davs3
from tests.support.trees import AWKWARD_NAMES


@pytest.fixture
def source_tree(tmp_path: Path) -> Iterator[Path]:
    """The product's own source, a few oddities, and a file of 100 MiB."""
    tree = tmp_path / "tree"
    shutil.copytree(Path(davs3.__file__).parent, tree, ignore=shutil.ignore_patterns("__pycache__"))
    (tree / "empty folder").mkdir()
    for name in AWKWARD_NAMES:
        # davfs2 adds seven bytes to a name to make that of its cache file.
        (tree / name[:124]).write_text(name)
    (tree / "large.bin").write_bytes(random.Random(0).randbytes(100 << 20))
    yield tree
    shutil.rmtree(tree)
