"""Uploading, in Chromium."""

import os

from playwright.sync_api import expect

from tests.web.support import answer, button, drag, expect_notice, expect_rows, throttle

LARGE = 2 << 20


def written(path, content=b"new"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def test_a_dropped_tree_arrives_whole(visit, folder, tmp_path):
    many = [written(tmp_path / "tree/many" / f"{number:03}").name for number in range(105)]
    (tmp_path / "tree/empty").mkdir()
    os.utime(written(tmp_path / "tree/a #?%&/é.txt", b"deep"), (0, 1_500_000_000))
    os.utime(written(tmp_path / "loose", b""), (0, 0))
    page = visit(f"{folder.url}/")
    drag(page, tmp_path / "tree", steps=("dragEnter", "dragOver"))
    expect(page.locator("body")).to_have_class("dropping")
    drag(page, tmp_path / "tree", tmp_path / "loose")
    expect_notice(page, "Uploaded 107 files.")
    expect(page.locator("body")).not_to_have_class("dropping")
    expect_rows(page, "tree", "loose")
    assert folder.names("/tree") == ["a #?%&/", "empty/", "many/"]
    assert folder.names("/tree/many") == many
    deep = folder.get("/tree/a #?%25&/é.txt")
    assert (deep.body, deep.headers["Last-Modified"]) == (b"deep", "Fri, 14 Jul 2017 02:40:00 GMT")


def test_the_buttons_upload_and_ask_before_replacing(visit, folder, tmp_path):
    folder.mkcol("/tree")
    folder.put("/tree/taken", b"old")
    written(tmp_path / "tree/taken")
    page = visit(f"{folder.url}/")

    def choose(label, path):
        with page.expect_file_chooser() as chooser:
            button(page, label).click()
        chooser.value.set_files(path)

    written(tmp_path / "tree/sub/free")
    choose("Upload folder", tmp_path / "tree")
    answer(page, "Skip")
    expect_notice(page, "Uploaded 1 file.")
    assert folder.get("/tree/taken").body == b"old"
    assert folder.get("/tree/sub/free").body == b"new"

    page.goto(f"{folder.url}/tree/")
    choose("Upload", tmp_path / "tree/taken")
    answer(page, "Replace")
    expect_notice(page, "Uploaded 1 file.")
    assert folder.get("/tree/taken").body == b"new"


def test_progress_moves_and_cancelling_stores_nothing(visit, folder, tmp_path):
    page = visit(f"{folder.url}/")
    throttle(page, 100_000)
    drag(page, written(tmp_path / "large", bytes(10 * LARGE)))
    bar = page.get_by_label("Upload progress")
    expect(bar).to_be_visible()
    expect(bar).not_to_have_attribute("value", "0")
    assert 0 < bar.evaluate("bar => bar.position") < 1
    button(page, "Cancel").click()
    expect_notice(page, "Cancelled after 0 files.")
    expect(bar).to_be_hidden()
    assert folder.names() == []


def test_cancelling_before_the_first_byte_stores_nothing(visit, folder, tmp_path):
    page = visit(f"{folder.url}/")

    def cancel_first(route):
        button(page, "Cancel").click()
        route.continue_()

    page.route("**/large", cancel_first, times=1)
    drag(page, written(tmp_path / "large", bytes(LARGE)))
    expect_notice(page, "Cancelled after 0 files.")
    assert folder.names() == []


def test_a_large_upload_is_refused_in_words_before_it_is_sent(visit, server, folder, tmp_path):
    folder.put("/locked", b"old")
    folder.lock("/locked")
    folder.mkcol("/taken")
    page = visit(f"{folder.url}/")
    methods = []
    page.on("request", lambda request: methods.append(request.method))
    drag(page, *(written(tmp_path / name, bytes(LARGE)) for name in ("locked", "taken")))
    answer(page, "Replace")
    expect_notice(page, "Could not upload “locked”: it is locked")
    expect_notice(page, "Could not upload “taken”: that name is taken")

    page.goto(f"{server.url}small/")
    drag(page, written(tmp_path / "huge", bytes(2 * LARGE)))
    expect_notice(page, "Could not upload “huge”: there is no space")
    assert "PROPFIND" in methods
    assert "PUT" not in methods


def test_the_servers_own_refusals_are_said_in_words(visit, server, tmp_path):
    alice = server.client("alice:pw")
    alice.put("/small/filler", bytes(3_000_000))
    alice.put("/small/locked")
    alice.lock("/small/locked")
    page = visit(f"{server.url}small/")
    expect(page.locator("footer")).to_contain_text("2.9 MiB used, 142 KiB free")
    drag(page, written(tmp_path / "more", bytes(900_000)), written(tmp_path / "locked"))
    expect_notice(page, "Could not upload “more”: there is no space")
    answer(page, "Replace")
    expect_notice(page, "Could not upload “locked”: it is locked")
