import re
import subprocess

import pytest

from tests.support.keys import new_key_file
from tests.support.s3 import need
from tests.support.stock import SHIPPED_CONFIG, StockServer, environment_for


def assert_litmus_passes(folder, url, *login):
    command = [need("litmus"), "--keep-going", url, *login]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    summaries = re.findall(r"of (\d+) tests run: (\d+) passed", run.stdout)
    assert [sum(map(int, each)) for each in zip(*summaries, strict=True)] == [104, 104], run.stdout
    assert not re.search("warning|skipped", run.stdout, re.IGNORECASE), run.stdout


@pytest.mark.parametrize("place", ["seaweed", "local"], indirect=True)
def test_litmus_passes_without_a_warning(serve, place, tmp_path):
    assert_litmus_passes(tmp_path, serve(*place.args, "--anonymous").url)


def test_litmus_passes_on_an_encrypted_volume(serve, seaweed_place, tmp_path):
    server = serve(*seaweed_place.args, "--anonymous", "--key-file", new_key_file(tmp_path))
    assert "(encrypted)" in server.output
    assert_litmus_passes(tmp_path, server.url)


def test_litmus_passes_under_stock_wsgidav_with_a_login(serve, seaweed_place, tmp_path):
    env = environment_for(seaweed_place, "alice:secret")
    server = serve("--config", SHIPPED_CONFIG, env=env, kind=StockServer)
    assert_litmus_passes(tmp_path, server.url, "alice", "secret")
