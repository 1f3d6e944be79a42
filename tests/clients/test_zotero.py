"""Zotero, which keeps each attachment as a `.zip` and a `.prop` in the folder `zotero`."""

import os

import pytest

from tests.clients.replay import DATE, SECONDS, classes, head_of, texts
from tests.support.drive import exchange

AGENT = "Mozilla/5.0 (X11; Linux x86_64; rv:115.0) Gecko/20100101 Firefox/115.0 Zotero/7.0.11"
PROP = '<properties version="1"><mtime>1000000000000</mtime><hash>{}</hash></properties>'


@pytest.fixture
def zotero(connect):
    return connect(AGENT)


def test_verifies_a_server_on_which_its_folder_is_missing(zotero):
    assert "1" in classes(zotero.request("OPTIONS", "/zotero/", check=(200, 404)))
    zotero.propfind("/zotero/", "{DAV:}getcontentlength", check=404)
    zotero.propfind("/", "{DAV:}getcontentlength", check=207)
    zotero.mkcol("/zotero/", check=201)
    zotero.get("/zotero/nonexistent.prop", check=404)
    zotero.put("/zotero/zotero-test-file.prop", " ", check=201)
    assert zotero.get("/zotero/zotero-test-file.prop", check=200).text == " "
    zotero.delete("/zotero/zotero-test-file.prop", check=204)


def test_uploads_an_attachment_and_replaces_it(zotero):
    zotero.mkcol("/zotero/")
    for version, found in enumerate([404, 200]):
        if zotero.get("/zotero/ABCD2345.prop", check=found).status == 200:
            zotero.delete("/zotero/ABCD2345.prop", check=204)
        archive = os.urandom(100_000)
        zotero.put("/zotero/ABCD2345.zip", archive, content_type="application/zip")
        zotero.put("/zotero/ABCD2345.prop", PROP.format(version), content_type="text/xml")
        assert zotero.get("/zotero/ABCD2345.zip").body == archive
        assert zotero.get("/zotero/ABCD2345.prop").xml.findtext("hash") == str(version)


def test_finds_orphans_by_their_dates(zotero, colleague):
    colleague.mkcol("/zotero")
    colleague.put("/zotero/ORPHAN23.zip", x_oc_mtime=SECONDS)
    found = texts(zotero.propfind("/zotero/", "{DAV:}getlastmodified", depth=1))
    assert found[f"{zotero.base}/zotero/ORPHAN23.zip"] == {"getlastmodified": DATE}
    zotero.delete("/zotero/ORPHAN23.zip", check=204)


def test_is_told_when_the_drive_is_out_of_space(zotero):
    request = head_of(zotero, "PUT", "/ABCD2345.zip", content_length=2 << 30)
    assert exchange(zotero, request).status == 507
