"""Cyberduck."""

import pytest

from tests.clients.replay import DATE, head_of, holding, only, set_properties
from tests.support.drive import CONTINUE, finish

AGENT = "Cyberduck/9.1.2.42722 (Mac OS X/15.4) (aarch64)"
WANTED, SEEN = "{SAR:}lastmodified", "{SAR:}lastmodified_server"


@pytest.fixture
def duck(connect):
    return connect(AGENT)


def upload(duck, path, content, **headers):
    """The status of a PUT whose body waits for the server's word."""
    request = head_of(
        duck, "PUT", path, expect="100-continue", content_length=len(content), **headers
    )
    with duck.raw(request) as sock:
        answer = sock.recv(len(CONTINUE))
        return finish(sock, content).status if answer == CONTINUE else int(answer.split()[1])


def shown_date(duck, path):
    """Its own date counts for as long as the server's is the one that it saw then."""
    found = only(duck.propfind(path, "{DAV:}getlastmodified", WANTED, SEEN))
    is_current = found.get("lastmodified_server") == found["getlastmodified"]
    return found["lastmodified" if is_current else "getlastmodified"]


def test_logs_in_with_a_head_of_the_home_folder(duck):
    duck.head("/", authorization=None, check=401)
    duck.head("/", check=200)


def test_uploads_under_its_lock_and_is_refused_anothers_before_the_body(duck, colleague):
    colleague.lock("/theirs")
    assert upload(duck, "/theirs", b"content") == 423
    assert upload(duck, "/mine", b"content", **holding(duck.lock("/mine"))) == 204
    assert duck.get("/mine").text == "content"


def test_resumes_an_upload_and_a_download(duck):
    assert upload(duck, "/f", b"0123") == 201
    assert upload(duck, "/f", b"456789", content_range="bytes 4-9/10") == 204
    assert duck.get("/f", range="bytes=2-", check=206).text == "23456789"


def test_the_date_of_an_upload_reaches_every_client(duck, colleague):
    seen = duck.put("/f", "first").headers["Last-Modified"]
    set_properties(duck, "/f", {SEEN: seen, WANTED: DATE.replace("GMT", "UTC")})
    assert shown_date(duck, "/f") == colleague.head("/f").headers["Last-Modified"] == DATE
    later = colleague.put("/f", "second").headers["Last-Modified"]
    assert shown_date(duck, "/f") == later


def test_old_versions_set_the_date_in_the_dav_namespace(duck):
    duck.put("/f")
    set_properties(duck, "/f", {"{DAV:}lastmodified": DATE})
    assert shown_date(duck, "/f") == DATE


def test_duplicates_renames_and_deletes_a_folder(duck):
    duck.mkcol("/a/")
    duck.put("/a/f", "content")
    duck.copy("/a/", "/b/", overwrite="T", check=201)
    duck.move("/b/", "/c/", overwrite="T", check=201)
    duck.delete("/a/", check=204)
    assert (duck.names(), duck.get("/c/f").text) == (["c/"], "content")
