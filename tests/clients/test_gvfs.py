"""GNOME Files, and every program that saves through gvfs."""

import pytest

from tests.clients.replay import DATE, SECONDS, classes, dav, head_of, only, texts
from tests.support.drive import exchange

AGENT = "gvfs/1.54.2"
LISTED = dav(
    "creationdate displayname getcontentlength getcontenttype getetag getlastmodified resourcetype"
)


@pytest.fixture
def gvfs(connect):
    return connect(AGENT)


def listing(gvfs):
    """What the user sees is the `displayname`."""
    _, *members = texts(gvfs.propfind("", *LISTED, depth=1, apply_to_redirect_ref="T")).values()
    return {found["displayname"]: found for found in members}


def test_climbs_to_the_root_to_mount(connect, gvfs):
    root = connect(AGENT, base="")
    for path in (gvfs.base, "/"):
        assert "1" in classes(root.request("OPTIONS", path))
        reply = root.propfind(path, "{DAV:}resourcetype", "{DAV:}getcontentlength")
        assert reply.xml.find(".//{DAV:}collection") is not None


def test_shows_the_space_used_and_free(gvfs):
    gvfs.put("/f", "12345")
    quota = only(gvfs.propfind("", *dav("quota-available-bytes quota-used-bytes")))
    assert quota["quota-used-bytes"] == "5"
    assert 0 < int(quota["quota-available-bytes"]) < 1 << 30


def test_a_file_copied_in_is_listed_with_its_name_type_and_date(gvfs):
    gvfs.put("/Café <1> & 2.ods", "cells", x_oc_mtime=SECONDS, check=201)
    found = listing(gvfs)["Café <1> & 2.ods"]
    assert (found["getlastmodified"], found["getcontentlength"]) == (DATE, "5")
    assert found["getcontenttype"] == "application/vnd.oasis.opendocument.spreadsheet"
    assert "/Caf%C3%A9%20%3C1%3E" in gvfs.propfind("", *LISTED, depth=1).text


def test_old_versions_create_an_empty_file_without_a_length(gvfs):
    gvfs.head("/f", check=404)
    assert exchange(gvfs, head_of(gvfs, "PUT", "/f")).status == 201
    assert listing(gvfs)["f"]["getcontentlength"] == "0"


def test_an_editor_saves_until_another_has_changed_the_file(gvfs, colleague):
    gvfs.put("/f", "first")
    etag = listing(gvfs)["f"]["getetag"]
    gvfs.head("/f", if_match=etag, check=200)
    etag = gvfs.put("/f", "second", if_match=etag, check=204).headers["ETag"]
    colleague.put("/f", "theirs")
    gvfs.head("/f", if_match=etag, check=412)
    gvfs.put("/f", "third", if_match=etag, check=412)
    assert gvfs.get("/f").text == "theirs"


def test_renames_to_a_free_name_only_and_deletes(gvfs):
    gvfs.mkcol("/a")
    gvfs.put("/b")
    gvfs.move("/a", "/b", overwrite="F", check=412)
    gvfs.move("/a", "/c", overwrite="F", check=201)
    gvfs.delete("/b", check=204)
    assert list(listing(gvfs)) == ["c"]
