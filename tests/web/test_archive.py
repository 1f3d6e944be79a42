"""A folder as a zip."""

import http.client
import io
import os
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

import davs3
from davs3.web import archive
from tests.support.drive import Drive
from tests.web.support import view


def test_a_zip_holds_the_tree_with_its_names_and_dates(folder):
    large = os.urandom(600_000)
    for path in ("/é", "/é/empty", "/é/sub"):
        folder.mkcol(path)
    folder.put("/é/sub/large", large, x_oc_mtime=1_500_000_000)
    folder.put("/é/..\\old", b"small", x_oc_mtime=100_000)
    reply = view(folder, "/%C3%A9/", "view=zip")
    assert reply.headers["Content-Disposition"] == "attachment; filename*=UTF-8''%C3%A9.zip"
    assert reply.headers["Transfer-Encoding"] == "chunked"
    with zipfile.ZipFile(io.BytesIO(reply.body)) as zipped:
        assert {name: zipped.read(name) for name in zipped.namelist()} == {
            "é/": b"",
            "é/empty/": b"",
            "é/sub/": b"",
            "é/sub/large": large,
            "é/..\uff3cold": b"small",
        }
        assert zipped.getinfo("é/sub/large").date_time == (2017, 7, 14, 2, 40, 0)
        assert zipped.getinfo("é/..\uff3cold").date_time == (1980, 1, 1, 0, 0, 0)
    view(folder, "/%C3%A9/sub/large", "view=zip", check=400)


def test_a_member_over_the_limit_is_written_as_zip64(local_place, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 1000)
    with davs3.Volume.open(local_place.location) as volume:
        volume.write("/a", bytes(300_000))
        members = [("a", entry) for entry in volume.entries("/")]
        data = b"".join(archive._zipped(volume, members))
    with zipfile.ZipFile(io.BytesIO(data)) as zipped:
        assert zipped.getinfo("a").extract_version == zipfile.ZIP64_VERSION
        assert zipped.read("a") == bytes(300_000)


def test_a_store_failure_cuts_the_download_off(serve, local_place):
    with davs3.Volume.open(local_place.location) as volume:
        volume.write("/a", os.urandom(300_000))
        volume.write("/b", os.urandom(900_000))
    stored = (path for path in Path(local_place.location).rglob("*") if path.is_file())
    max(stored, key=lambda path: path.stat().st_size).unlink()
    with pytest.raises(http.client.IncompleteRead) as cut:
        view(serve(*local_place.args, "--anonymous").client(), "/", "view=zip")
    assert len(cut.value.partial) > 300_000
    assert not zipfile.is_zipfile(io.BytesIO(cut.value.partial))


def test_names_that_differ_only_by_a_backslash_stay_apart(folder):
    folder.mkcol("/f")
    folder.put("/f/a\\b", b"1")
    folder.put("/f/a\uff3cb", b"2")
    with zipfile.ZipFile(io.BytesIO(view(folder, "/f/", "view=zip").body)) as zipped:
        assert [zipped.read(f"f/{name}") for name in ("_a\uff3cb", "a\uff3cb")] == [b"1", b"2"]


def test_paths_past_the_limit_are_refused_before_anything_is_sent(monkeypatch):
    monkeypatch.setattr(archive, "MAX_PATH_BYTES", 100)
    with closing(Drive()) as drive:
        drive.client().put("/" + "n" * 101)
        assert "too long" in view(drive.client(), "/", "view=zip", check=507).text
