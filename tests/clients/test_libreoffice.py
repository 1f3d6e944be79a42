"""LibreOffice: by URL with its own HTTP client, and its lock files on a mount."""

import pytest

from tests.clients.replay import BOB, SECONDS, classes, dav, holding, only

AGENT = "LibreOffice 24.8.4.2 curl/8.11.0 OpenSSL/3.0.15"
IS_READ_ONLY = "{http://ucb.openoffice.org/dav/props/}IsReadOnly"
OPENING = [*dav("resourcetype getcontenttype supportedlock"), IS_READ_ONLY]
DOCUMENT = "/Letter.odt"


@pytest.fixture
def writer(connect):
    return connect(AGENT)


def lock(writer, path, check):
    return writer.lock(
        path, owner="LibreOffice - Alice", depth=0, timeout="Second-180", check=check
    )


def test_finds_a_lockable_document_of_its_own_type(writer, colleague):
    colleague.put(DOCUMENT, "first")
    options = writer.request("OPTIONS", DOCUMENT)
    assert "2" in classes(options)
    assert "LOCK" in options.headers["Allow"].split(", ")
    reply = writer.propfind(DOCUMENT, *OPENING)
    assert only(reply)["getcontenttype"] == "application/vnd.oasis.opendocument.text"
    assert reply.xml.find(".//{DAV:}lockentry/{DAV:}lockscope/{DAV:}exclusive") is not None
    assert list(reply.properties(404)[writer.base + DOCUMENT]) == [IS_READ_ONLY]


def test_saves_a_new_document_by_locking_its_name_first(writer, colleague):
    writer.propfind(DOCUMENT, *OPENING, check=404)
    token = lock(writer, DOCUMENT, 201)
    writer.put(DOCUMENT, "first", check=204, **holding(token))
    writer.unlock(DOCUMENT, token, check=204)
    assert colleague.get(DOCUMENT).text == "first"


def test_refreshes_and_saves_without_a_warning_of_an_outside_change(writer, colleague):
    def date():
        return writer.property(DOCUMENT, "{DAV:}getlastmodified")

    colleague.put(DOCUMENT, "first", x_oc_mtime=SECONDS)
    opened, token = date(), lock(writer, DOCUMENT, 200)
    refreshed = writer.request("LOCK", DOCUMENT, timeout="Second-180", check=200, **holding(token))
    assert refreshed.xml.findtext(".//{DAV:}timeout") == "Second-180"
    assert date() == opened
    saved = writer.put(DOCUMENT, "second", **holding(token))
    writer.unlock(DOCUMENT, token)
    assert date() == saved.headers["Last-Modified"] != opened


def test_a_second_user_learns_who_is_editing(writer, connect):
    lock(writer, DOCUMENT, 201)
    second = connect(AGENT, BOB)
    lock(second, DOCUMENT, 423)
    held = second.propfind(DOCUMENT, "{DAV:}lockdiscovery").xml
    assert held.findtext(".//{DAV:}owner") == "LibreOffice - Alice"


def test_its_lock_file_keeps_the_hash_sign(writer):
    writer.put(DOCUMENT, "first")
    writer.put("/.~lock.Letter.odt%23", ",alice,laptop;", check=201)
    assert writer.names() == [".~lock.Letter.odt#", "Letter.odt"]
    writer.delete("/.~lock.Letter.odt%23", check=204)
    assert writer.names() == ["Letter.odt"]
