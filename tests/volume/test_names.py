import pytest

from davs3.errors import Exists, Invalid, NotAllowed
from davs3.volume.paths import MAX_DEPTH

COMPOSED, DECOMPOSED = "caf\u00e9", "cafe\u0301"


def test_awkward_names_survive_the_journal_and_the_directory_object(rig, volume):
    names = ["a@b", "@", "s3magic@x@1@s3magic@", " ", "...", "a\\b", "a\nb", "🙂", "x" * 255]
    for name in names:
        volume.write((name,), name.encode())
    replayed = rig.start()
    volume.checkpoint()
    for server in (replayed, rig.start()):
        assert server.names() == sorted(names)
        assert [server.read((name,)).decode() for name in names] == names


@pytest.mark.parametrize(
    "name", ["", ".", "..", "a/b", "a\x00", "\x1b", "\udc80", "\uffff", "x" * 256, "é" * 128]
)
def test_a_name_that_cannot_be_stored_or_listed_is_refused(volume, name):
    with pytest.raises(Invalid):
        volume.write((name,), b"")


def test_a_path_has_a_greatest_depth(volume):
    assert volume.make_folder(["d"] * MAX_DEPTH, parents=True).is_folder
    with pytest.raises(Invalid):
        volume.make_folder(["d"] * (MAX_DEPTH + 1))


def test_case_matters(volume):
    volume.write("/a", b"")
    volume.write("/A", b"")
    assert volume.names() == ["A", "a"]


def test_spellings_of_one_name_are_one_file_listed_as_first_written(rig, volume):
    volume.write(DECOMPOSED, b"old")
    assert not volume.write(COMPOSED, b"new").created
    with pytest.raises(Exists):
        volume.make_folder(COMPOSED)
    with pytest.raises(NotAllowed):
        volume.move(COMPOSED, DECOMPOSED, overwrite=True)
    volume.close()
    restarted = rig.start()
    assert restarted.names() == [DECOMPOSED]
    assert restarted.read(COMPOSED) == b"new"


def test_a_name_that_is_too_long_only_when_decomposed_is_stored_composed(volume):
    volume.write("e\u0301" * 120, b"")
    assert volume.names() == ["\u00e9" * 120]
