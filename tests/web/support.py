"""The server that the page is tested on, and what a person does with the page."""

import html
import re

from playwright.sync_api import expect

from davs3.auth import usersfile
from davs3.auth.accounts import Account
from tests.support.dav import ServerProcess

LOOPBACK_ONLY = [
    "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1, EXCLUDE localhost",
    "--no-proxy-server",
]
TAG = "{urn:davs3:tags}"

_CONFIG = """\
davs3:
  volume: main
  users_file: users.yaml
  shares:
    team: {folder: /backstage/team, read: [bob], write: [alice, carol]}
    small: {volume: second, quota: 3M, write: [alice]}
"""


def start_server(scratch):
    (scratch / "config.yaml").write_text(_CONFIG)
    with usersfile.edit(scratch / "users.yaml") as accounts:
        for name in ("alice", "bob", "carol"):
            accounts[name] = Account.new(name, "pw", digest=False, read_only=False)
    options = "--base-path", "/dav", "--trusted-proxies", "127.0.0.1"
    return ServerProcess(scratch / "server", "--config", scratch / "config.yaml", *options)


def view(client, path, query="", check=200, **headers):
    """GET as a browser does. `Client` would quote the question mark."""
    client.base, base = f"{client.base}{path}?{query}", client.base
    try:
        return client.get("", check=check, accept="text/html", **headers)
    finally:
        client.base = base


def attributes(reply, name):
    return [html.unescape(each) for each in re.findall(rf'\s{name}="([^"]*)"', reply.text)]


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def answer(page, label):
    button(page.locator("dialog"), label).click()


def tick(page, name):
    page.get_by_label(f"Select {name}", exact=True).check()


def expect_rows(page, *names):
    expect(page.locator("tbody .name a > span > bdi")).to_have_text(list(names))


def expect_notice(page, text):
    """Names are wrapped in marks that keep their direction to themselves."""
    pattern = re.escape(text).replace("“", "“\u2068").replace("”", "\u2069”")
    expect(page.locator("#notices")).to_contain_text(re.compile(pattern))


def drag(page, *paths, steps=("dragEnter", "dragOver", "drop")):
    """Drag from the desktop, by the browser's own input."""
    session = page.context.new_cdp_session(page)
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    for step in steps:
        session.send("Input.dispatchDragEvent", {"type": step, "x": 150, "y": 200, "data": data})


def throttle(page, bytes_per_second):
    session = page.context.new_cdp_session(page)
    session.send("Network.enable")
    limits = {"downloadThroughput": -1, "uploadThroughput": bytes_per_second}
    session.send("Network.emulateNetworkConditions", {"offline": False, "latency": 0} | limits)
