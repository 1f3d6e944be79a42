"""What davfs2 puts on the wire. `tests/e2e` mounts the real one, where FUSE is to be had."""

import pytest

from tests.clients.replay import SECONDS, classes, dav, set_properties, texts

AGENT = "davfs2/1.6.1 neon/0.32.5"
EXECUTABLE = "{http://apache.org/dav/props/}executable"
LISTED = [*dav("resourcetype getcontentlength getetag getlastmodified"), EXECUTABLE]


@pytest.fixture
def davfs(connect):
    return connect(AGENT)


def listing(davfs):
    """An href outside the folder that was asked for is dropped."""
    found, folder = texts(davfs.propfind("/", *LISTED, depth=1)), f"{davfs.base}/"
    assert all(href.startswith(folder) for href in found)
    return {href.removeprefix(folder): each for href, each in found.items() if href != folder}


def lock(davfs, path, **options):
    return davfs.lock(path, owner="alice", depth=0, timeout="Second-1800", **options)


def tagged(davfs, **tokens):
    """Each token is sent with the URL that it was granted for."""
    return " ".join(f"<{davfs.url}/{name}> (<{token}>)" for name, token in tokens.items())


def test_mounts_with_locks(davfs):
    assert {"1", "2"} <= classes(davfs.request("OPTIONS", "/"))
    assert listing(davfs) == {}


def test_creates_an_executable_by_locking_its_name(davfs):
    token = lock(davfs, "/run", if_none_match="*", check=201)
    etag, held = davfs.head("/run").headers["ETag"], tagged(davfs, run=token)
    saved = davfs.put("/run", "#!/bin/sh", if_match=etag, if_=held, check=204)
    set_properties(davfs, "/run", {EXECUTABLE: "T"}, if_=held)
    davfs.unlock("/run", token)
    listed = listing(davfs)["run"]
    assert (listed["executable"], listed["getetag"]) == ("T", saved.headers["ETag"])


def test_does_not_create_over_a_file_that_it_has_not_seen(davfs, colleague):
    colleague.put("/f", "theirs")
    lock(davfs, "/f", if_none_match="*", check=412)
    colleague.put("/f", "still theirs", check=204)


def test_saves_with_the_etag_of_its_listing_unless_another_was_first(davfs, colleague):
    colleague.put("/f", "first")
    etag = listing(davfs)["f"]["getetag"]
    held = tagged(davfs, f=lock(davfs, "/f", check=200))
    davfs.request("LOCK", "/f", timeout="Second-1800", if_=held, check=200)
    davfs.put("/f", "second", if_match=etag, if_=held, check=204)
    davfs.put("/f", "stale", if_match=etag, if_=held, check=412)


def test_the_etag_decides_whether_its_cache_is_good(davfs, colleague):
    first = colleague.put("/f", "first", x_oc_mtime=SECONDS).headers
    cached = {"if_none_match": first["ETag"], "if_modified_since": first["Last-Modified"]}
    davfs.get("/f", check=304, **cached)
    colleague.put("/f", "second", x_oc_mtime=SECONDS)
    assert davfs.get("/f", check=200, **cached).text == "second"


def test_recovers_a_lock_that_it_has_forgotten(davfs):
    lock(davfs, "/f")
    davfs.put("/f", "content", check=423)
    reply = davfs.propfind("/f", "{DAV:}lockdiscovery")
    assert reply.headers.get_content_type() == "application/xml"
    assert reply.xml.findtext(".//{DAV:}owner") == "alice"
    assert reply.xml.findtext(".//{DAV:}lockroot/{DAV:}href") == f"{davfs.base}/f"
    token = reply.xml.findtext(".//{DAV:}locktoken/{DAV:}href")
    davfs.put("/f", "content", if_=tagged(davfs, f=token), check=204)


def test_an_editors_rename_leaves_no_lock_on_the_temporary_name(davfs, colleague):
    tokens = {name: lock(davfs, f"/{name}") for name in ("swap", "f")}
    davfs.put("/swap", "saved", if_=tagged(davfs, swap=tokens["swap"]))
    davfs.move("/swap", "/f", overwrite="T", if_=tagged(davfs, **tokens), check=204)
    colleague.put("/swap", check=201)
    assert davfs.get("/f").text == "saved"
    davfs.delete("/f", if_=tagged(davfs, f=tokens["f"]), check=204)
