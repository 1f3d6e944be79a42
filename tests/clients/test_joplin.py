"""Joplin, which finds changes by the dates in a listing."""

import base64

import pytest

from tests.clients.replay import ALICE, DATE, SECONDS, dav, texts

NOTE = "/5f2a1c0e9b7d4e3f8a6b5c4d3e2f1a0b.md"


@pytest.fixture
def joplin(connect):
    """Its login is in Latin-1, and its `If-None-Match` is meant to match nothing."""
    login = base64.b64encode(ALICE.encode("latin-1")).decode()
    headers = {"authorization": f"Basic {login}", "if_none_match": "JoplinIgnore-48213"}
    return connect("Joplin/1.0", login=None, **headers)


def dates(joplin, folder="/"):
    found = texts(joplin.propfind(folder, *dav("getlastmodified resourcetype"), depth=1))
    assert all(href.startswith(joplin.base + folder) for href in found)
    return {href.removeprefix(joplin.base): each["getlastmodified"] for href, each in found.items()}


def test_sets_up_a_target_that_another_device_may_have_set_up(joplin):
    joplin.get("/info.json", if_none_match=None, check=404)
    for status in (201, 405):
        for folder in ("/locks/", "/temp/", "/.resource/"):
            joplin.mkcol(folder, check=status)
    joplin.put("/info.json", '{"version":3}', content_type="text/plain", check=201)
    assert set(dates(joplin)) == {"/", "/locks/", "/temp/", "/.resource/", "/info.json"}


def test_a_notes_date_changes_when_it_is_saved_and_not_otherwise(joplin, colleague):
    colleague.put(NOTE, "first", x_oc_mtime=SECONDS)
    joplin.put("/other.md", "other", check=201)
    assert dates(joplin)[NOTE] == DATE
    joplin.put(NOTE, "second", content_type="text/plain", check=204)
    assert dates(joplin)[NOTE] != DATE
    assert joplin.get(NOTE, if_none_match=None).text == "second"


def test_moves_over_a_note_and_deletes_it(joplin):
    joplin.put(NOTE, "first")
    joplin.put("/new", "second")
    joplin.move("/new", NOTE, overwrite="T", check=204)
    joplin.delete(NOTE, check=204)
    joplin.delete(NOTE, check=404)
    assert list(dates(joplin)) == ["/"]
