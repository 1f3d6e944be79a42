"""KeePass 2, Keepass2Android and KeeWeb, which save a database under a temporary name first."""

import os

import pytest

from tests.clients.replay import DATE, SECONDS, head_of
from tests.support.drive import exchange

KEEWEB = "Mozilla/5.0 (X11; Linux x86_64) KeeWeb/1.18.7 Chrome/89.0.4389.128 Electron/12.0.7"
DATABASE = "/db.kdbx"


@pytest.fixture(autouse=True)
def database(colleague):
    colleague.put(DATABASE, "old", x_oc_mtime=SECONDS)


def test_keepass_is_asked_for_its_login_before_it_sends_the_database(connect):
    keepass = connect(login=None)
    request = head_of(keepass, "PUT", "/db.kdbx.tmp", expect="100-continue", content_length=9000)
    assert exchange(keepass, request).status == 401


def test_keepass_deletes_the_original_and_renames_the_new_one(connect):
    keepass, saved = connect(), os.urandom(100_000)
    keepass.put("/db.kdbx.tmp", saved, check=201)
    assert keepass.get(DATABASE).text == "old"
    keepass.delete(DATABASE, check=204)
    keepass.move("/db.kdbx.tmp", DATABASE, check=201)
    assert (keepass.names(), keepass.get(DATABASE).body) == (["db.kdbx"], saved)


def test_keepass_stops_at_the_delete_if_another_has_the_database_locked(connect, colleague):
    keepass = connect()
    colleague.lock(DATABASE)
    keepass.put("/db.kdbx.tmp", "new", check=201)
    keepass.delete(DATABASE, check=423)
    assert keepass.get(DATABASE).text == "old"


def test_keeweb_moves_a_dot_file_over_the_original_and_goes_by_its_date(connect):
    keeweb, temporary = connect(KEEWEB), "/.db.kdbx.1700000000000"

    def revision():
        return keeweb.head(DATABASE).headers["Last-Modified"]

    assert revision() == DATE
    keeweb.put(temporary, "new", content_type="application/octet-stream", check=201)
    assert revision() == DATE
    keeweb.move(temporary, DATABASE, overwrite="T", check=204)
    loaded = keeweb.get(DATABASE)
    assert revision() == loaded.headers["Last-Modified"] != DATE
    assert loaded.text == "new"
    assert "no-cache" in loaded.headers["Cache-Control"]
