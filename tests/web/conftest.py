"""One server under a sub-path, and one Chromium. Each test keeps to a folder of its own."""

import uuid

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.dav import Client
from tests.support.s3 import need
from tests.web.support import LOOPBACK_ONLY, start_server

_PATIENCE = 30_000
_REPORT_VIOLATIONS = """addEventListener("securitypolicyviolation",
    (event) => console.error(`Content Security Policy: ${event.violatedDirective}`))"""


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    server = start_server(tmp_path_factory.mktemp("web"))
    yield server
    server.kill()
    assert "Traceback" not in server.output, server.output


@pytest.fixture
def folder(server):
    """Alice's client for a new folder, which bob may read and carol may write."""
    name = f"team/{uuid.uuid4().hex[:8]}"
    server.client("alice:pw").mkcol(f"/{name}")
    client = Client(f"{server.url.rstrip('/')}/{name}", "alice:pw")
    yield client
    client.close()


@pytest.fixture(scope="package")
def browser():
    """Not for the session: Playwright keeps an event loop running in this thread."""
    expect.set_options(timeout=_PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=need("chromium"), args=LOOPBACK_ONLY)


@pytest.fixture
def flaws():
    """Script errors and breaches of the policy. Any that is left fails the test."""
    found = []
    yield found
    assert not found


@pytest.fixture
def visit(browser, flaws):
    """Open a URL in a new profile."""
    contexts = []

    def on_console(message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            flaws.append(message.text)

    def open_page(url, user="alice", **options):
        login = {"username": user, "password": "pw"}
        contexts.append(browser.new_context(http_credentials=login, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(_PATIENCE)
        page.add_init_script(_REPORT_VIOLATIONS)
        page.on("console", on_console)
        page.on("pageerror", lambda error: flaws.append(error.stack or error.message))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
