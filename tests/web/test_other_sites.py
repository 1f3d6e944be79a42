"""Neither another site nor a stored page can use the browser's login."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

_TRY_TO_WRITE = """async (url) => {
    const options = {credentials: "include", body: "planted"};
    await fetch(url, {...options, method: "POST", mode: "no-cors"}).catch(() => {});
    await fetch(url + "planted", {...options, method: "PUT"}).catch(() => {});
}"""


def form(url):
    return f'<form method="post" enctype="text/plain" action="{url}"><button>Go</button></form>'


class _Blank(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()


@pytest.fixture
def other_port():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Blank) as site:
        threading.Thread(target=site.serve_forever, args=(0.01,)).start()
        yield site.server_port
        site.shutdown()


def test_another_site_changes_nothing(visit, folder, other_port, flaws):
    url = f"{folder.url}/"
    page = visit(url)
    for host in ("127.0.0.1", "localhost"):
        page.goto(f"http://{host}:{other_port}/")
        page.evaluate(_TRY_TO_WRITE, url)
        page.set_content(form(url))
        with page.expect_response(url) as reply:
            page.get_by_role("button").click()
        assert reply.value.status == 403
        page.wait_for_url(url)
    assert folder.names() == []
    flaws[:] = [each for each in flaws if "CORS" not in each]

    page.goto(url)
    page.evaluate(_TRY_TO_WRITE, url)
    assert len(folder.names()) == 2, "the same requests work from the page itself"


def test_a_stored_page_runs_nothing(visit, folder, flaws):
    url = f"{folder.url}/"
    script = f"<script>window.ran = true; ({_TRY_TO_WRITE})('{url}')</script>"
    folder.put("/a.html", script + form(url))
    folder.put("/a.svg", f'<svg xmlns="http://www.w3.org/2000/svg">{script}</svg>')
    page = visit(f"{url}a.html?view=details")
    expect(page.locator("pre")).to_contain_text("<script>")
    for name in ("a.svg", "a.html"):
        page.goto(url + name)
        assert page.evaluate("[window.ran, origin]") == [None, "null"]
    with page.expect_console_message(lambda message: "Blocked form submission" in message.text):
        page.get_by_role("button").click()
    assert folder.names() == ["a.html", "a.svg"]
    flaws[:] = [each for each in flaws if "sandboxed" not in each]
