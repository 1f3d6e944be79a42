from urllib.parse import quote

import pytest

from tests.support.drive import exchange, head

NFC, NFD = "\u00fc", "u\u0308"


@pytest.mark.parametrize(
    "name",
    [
        *["x" * 255, "語" * 85, "\U0001f600", "a@b", "s3magic@a@0@s3magic@", "100%", "%2F", "%41"],
        *["a?b", "a;b=c", "a&b", "&amp;", "a#b", "a+b", "a\nb", "a\r\nb", "a\tb", "<'\">", "a\\b"],
        *[" padded ", "...", ".hidden", "._sidecar", "~$lock.docx", "*", "[a]", "a:b", "\x7f\x85"],
    ],
    ids=lambda name: ascii(name[:20]),
)
def test_a_name_survives_every_verb(dav, name):
    path = "/" + quote(name, safe="")
    dav.mkcol(path)
    dav.put(path + path, "content")
    found = dav.propfind(path, depth=1).properties()
    assert list(found) == [f"{dav.base}/{name}/", f"{dav.base}/{name}/{name}"]
    assert [each["{DAV:}displayname"].text for each in found.values()] == [name, name]
    token = dav.lock(path + path)
    dav.move(path + path, "/plain", if_=f"<{dav.url}{path}{path}> (<{token}>)")
    dav.copy("/plain", path)
    assert dav.get(path).body == b"content"
    dav.delete(path)
    assert dav.names() == ["plain"]


@pytest.mark.parametrize(
    ("path", "why"),
    [
        ("/" + "x" * 256, "255 bytes"),
        ("/" + quote("語" * 86), "255 bytes"),
        ("/a%00b", "U+0000"),
        ("/a%1Bb", "XML"),
        ("/%EF%BF%BF", "U+FFFF"),
        ("/%FF", "UTF-8"),
        ("/%C0%AF", "UTF-8"),
        ("/%ED%A0%80", "UTF-8"),
        ("/a%2Fb", "slash"),
        ("/.", "'.' cannot be a name"),
        ("/a/../b", "'..' cannot be a name"),
        ("/%2e%2E/b", "'..' cannot be a name"),
        ("/a" * 300, "deep"),
        ("/a#b", "#"),
    ],
    ids=lambda value: value[:20],
)
def test_an_impossible_name_is_told_why(dav, path, why):
    dav.put("/f")
    for request in (
        head(dav, "PUT", path),
        head(dav, "MKCOL", path),
        head(dav, "MOVE", "/f", destination=dav.base + path),
    ):
        reply = exchange(dav, request)
        assert reply.status == 400
        assert why in reply.text
    assert dav.names() == ["f"]


@pytest.mark.parametrize(("first", "second"), [(NFC, NFD), (NFD, NFC)])
def test_spellings_of_one_name_are_one_file(dav, first, second):
    dav.put(f"/{first}", "one", check=201)
    dav.put(f"/{second}", "two", check=204)
    assert (dav.names(), dav.get(f"/{first}").body) == ([first], b"two")
    dav.move(f"/{first}", f"/{second}", check=403)
    dav.lock(f"/{first}")
    dav.delete(f"/{second}", check=423)


def test_a_name_that_fits_only_when_composed_is_taken(dav):
    dav.put("/" + NFD * 127, "x")
    assert dav.get("/" + NFC * 127).body == b"x"


def test_case_matters(dav):
    dav.put("/a", check=201)
    dav.put("/A", check=201)
    assert dav.names() == ["A", "a"]


def test_a_listing_spells_the_folder_as_the_request_did(dav):
    dav.mkcol(f"/{NFC}")
    dav.put(f"/{NFC}/a&b")
    hrefs = [each.text for each in dav.propfind("/u%cc%88", depth=1).xml.iter("{DAV:}href")]
    assert hrefs == [f"{dav.base}/u%cc%88/", f"{dav.base}/u%cc%88/a%26b"]


def test_a_query_and_empty_segments_are_no_part_of_a_name(dav):
    assert exchange(dav, head(dav, "PUT", "//a;b?c=d/")).status == 201
    assert dav.names() == ["a;b"]
