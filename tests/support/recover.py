"""Running `tools/recover.py`, which sees only what a checkpoint has written."""

import os
import subprocess
import sys
from pathlib import Path

from tests.support.s3 import Place

SCRIPT = Path(__file__).parents[2] / "tools" / "recover.py"

_WITHOUT_DAVS3 = (
    "import runpy, sys; sys.modules['davs3'] = None; "
    "runpy.run_path(sys.argv.pop(1), run_name='__main__')"
)


def recover(place: Place, target: Path, *args, env=None) -> subprocess.CompletedProcess:
    """Run it in a Python that cannot import the product."""
    command = [sys.executable, "-c", _WITHOUT_DAVS3, SCRIPT, *place.args, target, *args]
    env = os.environ | (env or {})
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
