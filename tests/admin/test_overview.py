import pytest

from davs3.admin import overview
from davs3.errors import NoSuchLock
from tests.admin import damage

rig, volume = damage.rig, damage.volume


def test_the_overview_reads_no_directory_but_the_roots(rig, volume):
    volume.remove("/top")
    volume.lock("/a", 60)
    fresh = rig.start(read_only=True)
    found = overview.overview(fresh.engine)
    assert (found.files_size, found.trash_size, found.uploads_size) == (100_009, 3, 0)
    assert (found.checkpoint_lag, found.locks) == (2, 1)
    assert {call.key for call in fresh.spy.select("open") if "/" not in call.key} == {"0"}


def test_locks_are_broken_by_token_by_path_or_beneath_a_path(volume):
    top, big, deep = (volume.lock(path, 60).lock for path in ("/top", "/a/big", "/a/b/deep"))
    with pytest.raises(NoSuchLock):
        overview.break_locks(volume.engine, "/a")
    assert overview.break_locks(volume.engine, top.token) == [top]
    assert overview.break_locks(volume.engine, "/a/big") == [big]
    assert overview.break_locks(volume.engine, "/a", recursive=True) == [deep]
    assert overview.locks(volume.engine) == []
