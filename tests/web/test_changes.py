"""Changing things, in Chromium."""

from urllib.parse import quote
from xml.sax.saxutils import escape

from playwright.sync_api import expect

from tests.web.support import TAG, answer, button, expect_notice, expect_rows, tick

AWKWARD = "  <img src=x onerror=alert(1)>\"'#?%41&amp;\\ e\u0301 \u202e\u05d0\u05d1\r\nend "


def test_new_folder_rename_move_delete_and_restore(visit, folder):
    folder.put("/a.txt", b"a")
    folder.put("/b.txt", b"b")
    page = visit(f"{folder.url}/")
    button(page, "New folder").click()
    for name, flaw in ("a.txt", "name is taken"), ("x/y", "slash"), ("..", "cannot be a name"):
        page.get_by_label("Name", exact=True).fill(name)
        answer(page, "Create")
        expect(page.locator("dialog")).to_contain_text(flaw)
    page.get_by_label("Name", exact=True).fill("box")
    answer(page, "Create")
    expect_rows(page, "box", "a.txt", "b.txt")

    tick(page, "a.txt")
    button(page, "Rename").click()
    page.keyboard.type("b\n")
    expect(page.locator("dialog")).to_contain_text("name is taken")
    page.keyboard.type("2\n")
    expect_rows(page, "box", "b.txt", "b2.txt")

    tick(page, "b.txt")
    tick(page, "b2.txt")
    button(page, "Move").click()
    answer(page, "box")
    expect(page.locator(".place")).to_contain_text("box")
    answer(page, "Move here")
    expect_rows(page, "box")
    assert folder.get("/box/b2.txt").body == b"a"

    page.get_by_label("Select all").check()
    button(page, "Delete").click()
    answer(page, "Delete")
    expect(page.get_by_text("This folder is empty")).to_be_visible()
    folder.put("/box")
    page.get_by_role("link", name="Trash").click()
    button(page, "Restore box").click()
    answer(page, "Replace")
    expect_notice(page, "Restored “box”.")
    assert folder.names("/box") == ["b.txt", "b2.txt"]


def test_a_files_own_page_follows_it(visit, folder):
    folder.mkcol("/box")
    for content in (b"first", b"second"):
        folder.put("/box/a.txt", content)
    page = visit(f"{folder.url}/box/a.txt?view=details")
    expect(page.locator("pre")).to_have_text("second")
    button(page, "Restore").click()
    expect(page.locator("pre")).to_have_text("first")
    button(page, "Rename").click()
    page.keyboard.type("b\n")
    page.wait_for_url("**/box/b.txt?view=details")
    button(page, "Move").click()
    answer(page, "‹ Up")  # noqa: RUF001
    expect(page.locator(".place")).not_to_contain_text("box")
    answer(page, "Move here")
    expect_rows(page, "box", "b.txt")


def test_a_lock_shows_its_holder_and_refuses_in_words(visit, folder):
    folder.put("/a")
    folder.lock("/a", owner=escape(AWKWARD))
    page = visit(f"{folder.url}/", "carol")
    expect(page.locator("tbody")).to_contain_text("Locked by alice")
    tick(page, "a")
    button(page, "Delete").click()
    answer(page, "Delete")
    expect_notice(page, "Could not delete “a”: it is locked")
    page.goto(f"{folder.url}/a?view=details")
    expect(page.locator(".locked")).to_contain_text(AWKWARD)
    button(page, "Add tag").click()
    page.keyboard.type("x\n")
    expect_notice(page, "Could not save the tags: it is locked")


def test_tags_are_edited_and_found(visit, folder):
    folder.put("/a")
    folder.put("/b")
    kept = escape(AWKWARD, {"\r": "&#13;"})
    folder.proppatch("/a", {f"{TAG}kept": kept, f"{TAG}dropped": "x"})
    page = visit(f"{folder.url}/a?view=details")
    button(page, "Remove this tag").first.click()
    typed = AWKWARD.replace("\r", "")
    expect(page.get_by_label("Tag value")).to_have_value(typed)
    for name, kind, value in ("note", "text", typed), ("year", "number", "soon"):
        button(page, "Add tag").click()
        page.get_by_label("Tag name").last.fill(name)
        page.get_by_label("Tag type").last.select_option(label=kind)
        page.get_by_label("Tag value").last.fill(value)
    button(page, "Save tags").click()
    expect(page.locator(".notice.error")).to_contain_text("year must be a 64-bit integer")
    page.get_by_label("Tag value").last.fill("2026")
    button(page, "Save tags").click()
    expect_notice(page, "Saved the tags.")
    expect(page.locator(".notice.error")).to_have_count(0)
    stored = [folder.property("/a", TAG + name) for name in ("dropped", "kept", "note")]
    assert stored == [None, AWKWARD, typed]
    page.get_by_role("searchbox").fill("year > 2020")
    page.keyboard.press("Enter")
    expect_rows(page, "a")


def test_a_name_stays_text_and_stays_the_same(visit, folder):
    box = quote(f"/box{AWKWARD}")
    folder.mkcol(box)
    folder.put(quote(f"/{AWKWARD}"), b"content")
    (name,) = (each for each in folder.names() if not each.endswith("/"))
    page = visit(f"{folder.url}/")
    expect_rows(page, f"box{name}", name)

    page.locator("tbody [type=checkbox]").last.check()
    button(page, "Rename").click()
    expect(page.locator("dialog h2")).to_contain_text(name)
    answer(page, "Rename")
    expect(page.locator("dialog")).to_have_count(0)
    assert folder.names() == [name, f"box{name}/"]

    page.reload()
    page.locator("tbody [type=checkbox]").last.check()
    button(page, "Move").click()
    page.locator(".folders button", has_text="onerror").click()
    expect(page.locator(".place")).to_contain_text(name)
    answer(page, "Move here")
    expect_rows(page, f"box{name}")
    assert folder.names(box) == [name]

    page.get_by_role("searchbox").fill("#?%41&amp;")
    page.keyboard.press("Enter")
    expect_rows(page, f"box{name}", name)
    page.locator("tbody .name a").last.click()
    expect(page.locator("h1")).to_have_text(name)
    expect(page.locator("pre")).to_have_text("content")
    button(page, "Delete").click()
    answer(page, "Delete")
    page.get_by_role("link", name="Trash").click()
    expect_rows(page, name)
    page.locator("[data-action=restore]").click()
    expect_notice(page, "Restored")
    assert folder.names(box) == [name]
    assert page.locator("img").count() == 0


def test_a_folder_is_not_offered_as_its_own_destination(visit, folder):
    for path in ("/it's (a,b)", "/it's (a,b)/moved;=", "/it's (a,b)/other"):
        folder.mkcol(path)
    page = visit(f"{folder.url}/it's%20(a%2cb)/")
    tick(page, "moved;=")
    button(page, "Move").click()
    expect(page.locator(".folders button")).to_have_text(["‹ Up", "other"])  # noqa: RUF001


def test_the_keyboard_is_enough(visit, folder):
    folder.put("/a.txt")
    page = visit(f"{folder.url}/")

    def reach(element, key):
        expect(element).to_be_visible()
        for _ in range(40):
            if element.evaluate("element => element.matches(':focus-visible')"):
                return page.keyboard.press(key)
            page.keyboard.press("Tab")
        raise AssertionError(f"Tab does not reach {element}")

    reach(button(page, "New folder"), "Enter")
    page.keyboard.type("box\n")
    expect_rows(page, "box", "a.txt")
    reach(page.get_by_label("Select a.txt"), "Space")
    page.keyboard.press("Delete")
    page.keyboard.press("Escape")
    expect(page.get_by_label("Select a.txt")).to_be_focused()
    page.keyboard.press("F2")
    page.keyboard.type("b\n")
    reach(page.get_by_label("Select b.txt"), "Space")
    page.keyboard.press("m")
    reach(button(page, "box"), "Enter")
    expect(page.locator(".place")).to_contain_text("box")
    reach(button(page, "Move here"), "Enter")
    expect_rows(page, "box")
    page.keyboard.type("/b.txt\n")
    expect_rows(page, "b.txt")
    page.wait_for_load_state()
    reach(page.get_by_label("Select b.txt"), "Space")
    page.keyboard.press("Delete")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Nothing in this folder matches")).to_be_visible()
    assert folder.names("/box") == []


def test_going_back_asks_first_if_the_file_has_changed_since_the_page_was_drawn(visit, folder):
    folder.put("/a", "first")
    folder.put("/a", "second")
    page = visit(f"{folder.url}/a?view=details")
    folder.put("/a", "someone else's")
    page.get_by_role("button", name="Restore").click()
    expect(page.get_by_role("dialog")).to_contain_text("already there")
    assert folder.get("/a").text == "someone else's"
    page.get_by_role("button", name="Replace").click()
    expect(page.locator("pre")).to_have_text("first")
