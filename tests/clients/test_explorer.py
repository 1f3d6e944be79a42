"""Windows Explorer, and every program that saves to a mapped drive (the WebClient service)."""

import re

import pytest

from tests.clients.explorer import AGENT, CREATED, copy_in, lock, stamp
from tests.clients.replay import DATE, SECONDS, classes, holding, only, texts

FORBIDDEN = re.compile(r'[<>:"\\|?*\x00-\x1f]|[. ]\Z')


@pytest.fixture
def explorer(connect):
    return connect(AGENT, translate="f")


def listing(explorer, folder=""):
    """It names no property and leaves off the slash. One bad name fails the whole folder."""
    _, *members = texts(explorer.propfind(folder, depth=1)).items()
    by_name = {href.rstrip("/").rpartition("/")[2]: found for href, found in members}
    assert not any(map(FORBIDDEN.search, by_name))
    return by_name


def test_mounts_a_deep_url_by_way_of_the_hosts_root(connect, explorer):
    connect(AGENT, login=None, base="").request("OPTIONS", "/", check=(200, 401))
    root = connect(AGENT, base="")
    options = root.request("OPTIONS", "/", check=200)
    assert {"1", "2"} <= classes(options)
    assert (options.headers["MS-Author-Via"], options.headers["X-MSDAVEXT"]) == ("DAV", None)
    for path in ("/", explorer.base):
        assert root.propfind(path).xml.find(".//{DAV:}collection") is not None
    for name in ("desktop.ini", "folder.jpg", "folder.gif"):
        explorer.propfind(f"/{name}", check=404)


def test_is_asked_to_log_in_for_reading_or_it_never_would(connect):
    connect(AGENT, login=None).propfind("", check=401)


def test_tries_an_upload_without_its_login_and_again_on_that_connection(explorer):
    explorer.put("/f", bytes(200_000), authorization=None, check=401)
    connection = explorer.connection.sock
    explorer.put("/f", bytes(200_000), check=201)
    assert explorer.connection.sock is connection


def test_a_file_copied_in_keeps_its_times_for_every_client(explorer, colleague):
    copy_in(explorer, "/report.pdf", "content")
    for found in (listing(explorer)["report.pdf"], only(colleague.propfind("/report.pdf"))):
        assert (found["getlastmodified"], found["creationdate"]) == (DATE, "2000-01-01T00:00:00Z")
        assert found["getcontentlength"] == "7"
    found = only(explorer.propfind("/report.pdf"))
    assert (found["Win32CreationTime"], found["Win32LastAccessTime"]) == (CREATED, DATE)


def test_sees_the_time_that_another_client_gives_later(explorer, colleague):
    copy_in(explorer, "/f", "first")
    colleague.put("/f", "second", x_oc_mtime=SECONDS + 1)
    found = only(explorer.propfind("/f"))
    assert found["Win32LastModifiedTime"] == found["getlastmodified"] == DATE.replace("40", "41")


@pytest.mark.parametrize("attributes", ["00000021", "00002022", "00000026"])
def test_attributes_outlive_another_clients_save_and_rename(explorer, colleague, attributes):
    copy_in(explorer, "/f", "first", attributes)
    colleague.put("/f", "second")
    colleague.move("/f", "/g")
    assert listing(explorer)["g"]["Win32FileAttributes"] == attributes
    assert only(explorer.propfind("/g"))["Win32FileAttributes"] == attributes


def test_what_others_made_has_plain_attributes_but_finders_litter_is_hidden(explorer, colleague):
    colleague.mkcol("/d")
    for name in (".gitignore", ".DS_Store", "._f"):
        colleague.put(f"/{name}")
    wanted = {"d": "00000010", ".gitignore": "00000020", ".DS_Store": "00000022", "._f": "00000022"}
    for name, attributes in wanted.items():
        assert only(explorer.propfind(f"/{name}"))["Win32FileAttributes"] == attributes
    assert listing(explorer)["._f"]["Win32FileAttributes"] == "00000022"


def test_its_own_files_take_no_more_of_the_listing_limit_than_others(explorer, colleague):
    copy_in(explorer, "/own", "x", "00002020")
    colleague.put("/other", "x")
    members = listing(explorer)
    assert members["own"].keys() == members["other"].keys()


def test_makes_a_new_folder_and_names_it(explorer):
    explorer.propfind("/New folder", check=404)
    explorer.mkcol("/New folder", check=201)
    stamp(explorer, "/New folder", "00000010")
    explorer.move("/New folder", "/Plans #2", overwrite="F", check=201)
    assert list(listing(explorer)) == ["Plans #2"]
    assert listing(explorer, "/Plans #2") == {}
    explorer.delete("/Plans #2", check=204)


def test_renames_a_file_by_case_alone_and_deletes_it(explorer):
    copy_in(explorer, "/readme", "x")
    explorer.move("/readme", "/README", overwrite="F", check=201)
    assert listing(explorer)["README"]["getlastmodified"] == DATE
    explorer.delete("/README", check=204, **holding(lock(explorer, "/README")))
    assert listing(explorer) == {}


def test_old_versions_unlock_without_angle_brackets(explorer, colleague):
    explorer.put("/f")
    explorer.request("UNLOCK", "/f", lock_token=lock(explorer, "/f"), check=204)
    colleague.put("/f", check=204)


@pytest.mark.parametrize(
    "name",
    ['<>:"\\|?*', "at 12:30", "etc.", "...", "a ", "Icon\r", ":" * 255],
    ids=lambda name: name[:9],
)
def test_a_name_that_windows_forbids_is_usable_under_a_stand_in(explorer, colleague, name):
    colleague.mkcol(f"/{name}")
    colleague.put(f"/{name}/{name}", "first")
    (shown,) = listing(explorer)
    assert list(listing(explorer, f"/{shown}")) == [shown]
    assert only(explorer.propfind(f"/{shown}"))["displayname"] == shown
    assert explorer.get(f"/{shown}/{shown}").text == "first"
    copy_in(explorer, "/temporary", "second")
    explorer.move("/temporary", f"/{shown}/{shown}", overwrite="T", check=204)
    assert colleague.get(f"/{name}/{name}").text == "second"
    assert colleague.names() == [f"{name}/"]


def test_a_stand_in_cannot_spell_the_parent_folder(explorer):
    assert "'..'" in explorer.propfind("/.\uf02e", check=400).text
