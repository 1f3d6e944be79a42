"""Microsoft Office: by URL with its own HTTP client, and on a mapped drive."""

import pytest

from tests.clients import explorer
from tests.clients.explorer import LOCKINFO, copy_in, lock, stamp
from tests.clients.replay import BOB, DATE, WIN32, classes, holding

WORD = "Microsoft Office Word 2014"
DOCUMENT = "/Report.docx"


@pytest.fixture
def word(connect):
    return connect(WORD, translate="f")


@pytest.fixture(autouse=True)
def mapped(connect):
    """A mapped drive that holds the document."""
    mapped = connect(explorer.AGENT, translate="f")
    copy_in(mapped, DOCUMENT, "first")
    return mapped


def test_an_empty_bearer_token_is_answered_with_a_challenge(word):
    refusal = word.get(DOCUMENT, authorization="Bearer", check=401)
    assert refusal.headers["WWW-Authenticate"].startswith("Basic ")


def test_finds_that_the_document_can_be_edited(connect):
    options = connect("Microsoft Office Protocol Discovery").request("OPTIONS", "/", check=200)
    assert ("2" in classes(options), options.headers["MS-Author-Via"]) == (True, "DAV")
    assert {"LOCK", "PUT"} <= set(options.headers["Allow"].split(", "))
    for path in ("", "/", DOCUMENT):
        connect("Microsoft Office Existence Discovery").head(path, check=200)


def test_opens_enables_editing_and_saves_in_place(word, colleague):
    opened = word.get(DOCUMENT).headers
    token = lock(word, DOCUMENT)
    cached = {"if_none_match": opened["ETag"], "if_modified_since": opened["Last-Modified"]}
    word.get(DOCUMENT, check=304, **cached)
    word.request("LOCK", DOCUMENT, timeout="Second-3600", check=200, **holding(token))
    saved = word.put(DOCUMENT, "second", check=204, **holding(token))
    word.unlock(DOCUMENT, token, check=204)
    found = colleague.get(DOCUMENT)
    assert (found.text, found.headers["ETag"]) == ("second", saved.headers["ETag"])


def test_word_2016_saves_with_its_token_in_lock_token(word):
    word.put(DOCUMENT, "second", lock_token=f"<{lock(word, DOCUMENT)}>", check=204)


def test_a_second_user_learns_who_is_editing(word, connect):
    lock(word, DOCUMENT)
    second = connect(WORD, BOB)
    second.request("LOCK", DOCUMENT, LOCKINFO, check=423)
    assert second.propfind(DOCUMENT).xml.findtext(".//{DAV:}owner/{DAV:}href") == "DESKTOP\\alice"
    assert second.get(DOCUMENT).text == "first"


def test_a_lock_lasts_three_minutes_at_least(word):
    reply = word.request("LOCK", DOCUMENT, LOCKINFO, timeout="Second-120")
    assert reply.xml.findtext(".//{DAV:}timeout") == "Second-180"


def test_office_2003_is_spared_the_lockroot(connect):
    old = connect("Microsoft Data Access Internet Publishing Provider DAV")
    granted = old.request("LOCK", DOCUMENT, LOCKINFO).xml
    assert granted.findtext(".//{DAV:}locktoken/{DAV:}href")
    assert granted.find(".//{DAV:}lockroot") is None


def test_stamps_its_own_locked_file_without_the_token(word):
    word.put(DOCUMENT, "second", **holding(lock(word, DOCUMENT)))
    stamp(word, DOCUMENT)
    assert word.head(DOCUMENT).headers["Last-Modified"] == DATE


def test_nothing_else_passes_a_lock_without_the_token(word, connect):
    lock(word, DOCUMENT)
    hide = {f"{WIN32}Win32FileAttributes": "00000022"}
    connect(WORD, BOB).proppatch(DOCUMENT, hide, check=423)
    word.proppatch(DOCUMENT, hide | {"{t}colour": "red"}, check=423)
    word.put(DOCUMENT, "second", check=423)
    assert word.property(DOCUMENT, *hide) == "00000020"


def test_opens_by_url_what_explorer_lists_under_a_stand_in(word, mapped, colleague):
    colleague.move(DOCUMENT, "/Why?.docx")
    (shown,) = mapped.names()
    assert word.get(f"/{shown}").text == "first"


def test_saves_by_moving_a_locked_temporary_file_over_the_document(mapped, colleague):
    token = lock(mapped, DOCUMENT)
    copy_in(mapped, "/~$Report.docx", "owner", "00000022")
    copy_in(mapped, "/~WRD0000.tmp", "second")
    mapped.unlock(DOCUMENT, token)
    token = lock(mapped, "/~WRD0000.tmp")
    mapped.move("/~WRD0000.tmp", DOCUMENT, overwrite="T", check=204, **holding(token))
    mapped.delete("/~$Report.docx")
    assert (colleague.names(), colleague.get(DOCUMENT).text) == (["Report.docx"], "second")
    assert colleague.lock(DOCUMENT, check=200)


def test_saves_by_two_renames(mapped, colleague):
    token = lock(mapped, DOCUMENT)
    copy_in(mapped, "/34429E5E.tmp", "second")
    mapped.unlock(DOCUMENT, token)
    mapped.propfind("/8B1D07C3.tmp", check=404)
    token = lock(mapped, "/34429E5E.tmp")
    mapped.move(DOCUMENT, "/8B1D07C3.tmp", overwrite="F", check=201)
    mapped.move("/34429E5E.tmp", DOCUMENT, overwrite="F", check=201, **holding(token))
    mapped.delete("/8B1D07C3.tmp", check=204)
    assert lock(mapped, DOCUMENT)
    saved = colleague.get(DOCUMENT)
    assert (colleague.names(), saved.text) == (["Report.docx"], "second")
    assert saved.headers["Content-Type"].endswith("wordprocessingml.document")
