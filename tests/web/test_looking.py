"""Browsing, previews and layout, in Chromium."""

import zipfile
from pathlib import Path

from playwright.sync_api import expect

from tests.web.support import TAG, button, drag, expect_rows, tick

SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="30" height="20"/>'
PDF = """%PDF-1.4
1 0 obj <</Type/Catalog/Pages 2 0 R>> endobj
2 0 obj <</Type/Pages/Kids[3 0 R]/Count 1>> endobj
3 0 obj <</Type/Page/Parent 2 0 R/MediaBox[0 0 200 100]>> endobj
trailer <</Root 1 0 R>>
%%EOF
"""


def test_browsing_sorting_and_downloading(visit, server, folder):
    folder.mkcol("/box")
    folder.put("/box/9.txt", b"9")
    folder.put("/box/10.txt", b"ten")
    page = visit(f"{folder.url}/")
    page.get_by_role("link", name="box", exact=True).click()
    expect_rows(page, "9.txt", "10.txt")
    page.get_by_role("link", name="Size").click()
    expect_rows(page, "10.txt", "9.txt")
    with page.expect_download() as download:
        page.get_by_label("Download 10.txt").click()
    assert download.value.path().read_bytes() == b"ten"
    with page.expect_download() as download:
        page.get_by_role("link", name="Download zip").click()
    assert download.value.suggested_filename == "box.zip"
    assert zipfile.Path(download.value.path(), "box/9.txt").read_bytes() == b"9"
    page.get_by_role("link", name="Drive", exact=True).click()
    expect_rows(page, "small", "team")
    page.get_by_role("link", name="Connect").click()
    page.context.grant_permissions(["clipboard-read"])
    button(page, f"Copy {server.url}").click()
    assert page.evaluate("navigator.clipboard.readText()") == server.url


def test_an_image_and_a_pdf_are_shown(visit, folder):
    folder.put("/a.svg", SVG)
    folder.put("/a.pdf", PDF)
    page = visit(f"{folder.url}/a.svg?view=details")
    expect(page.locator("img")).to_have_js_property("naturalWidth", 30)
    with page.expect_event("framenavigated", lambda frame: "extension" in frame.url) as viewer:
        page.goto(f"{folder.url}/a.pdf?view=details")
    expect(viewer.value.locator("viewer-page-selector #pagelength")).to_have_text("1")


def test_a_video_comes_by_range_and_seeks(visit, folder):
    folder.put("/a.webm", Path(__file__).with_name("clip.webm").read_bytes())
    page = visit(f"{folder.url}/")
    with page.expect_response(lambda reply: reply.request.resource_type == "media") as reply:
        page.get_by_role("link", name="a.webm", exact=True).click()
    assert reply.value.status == 206
    video = page.locator("video")
    expect(video).to_have_js_property("readyState", 4)
    seek = "video => new Promise(done => Object.assign(video, {onseeked: done, currentTime: 45}))"
    video.evaluate(seek)
    expect(video).to_have_js_property("currentTime", 45)


def test_a_reader_is_offered_no_change(visit, folder, tmp_path):
    folder.put("/a", b"old")
    folder.put("/a", b"new")
    folder.proppatch("/a", {f"{TAG}note": "&lt;b>bold"})
    page = visit(f"{folder.url}/", "bob")
    drag(page, tmp_path, steps=("dragEnter", "dragOver"))
    expect(page.locator("body")).not_to_have_class("dropping")
    for path, text in ("", "1 item"), ("?view=trash", "Replaced"), ("a?view=details", "<b>bold"):
        page.goto(f"{folder.url}/{path}")
        expect(page.locator("main")).to_contain_text(text)
        expect(page.locator("footer")).to_contain_text("Read-only")
        expect(page.locator("main :is(button, input)")).to_have_count(0)


def test_a_phone_never_scrolls_sideways(visit, folder):
    name = "W" * 200
    folder.mkcol(f"/{name}")
    for _ in range(2):
        folder.put(f"/{name}/{name}", name)
    folder.proppatch(f"/{name}/{name}", {TAG + name: name})
    folder.lock(f"/{name}/{name}", owner=name)
    page = visit(f"{folder.url}/", viewport={"width": 320, "height": 600}, has_touch=True)
    pages = f"{name}?view=details", "?view=trash", "?q=W", f"?q={name}>", "?view=connect", "x", ""
    for path in pages:
        page.goto(f"{folder.url}/{name}/{path}")
        assert page.evaluate("document.documentElement.scrollWidth") == 320, path
    tick(page, name)
    button(page, "Move").tap()
    for floating in (".selection", "dialog"):
        box = page.locator(floating).bounding_box()
        assert 0 <= box["x"] <= 320 - box["width"], floating


def test_the_colours_follow_the_system(visit, folder):
    page = visit(f"{folder.url}/", color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(20, 23, 28)")
    page.emulate_media(color_scheme="light")
    expect(page.locator("body")).to_have_css("background-color", "rgb(255, 255, 255)")
