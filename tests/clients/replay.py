"""What the replays share."""

from tests.support.drive import head

ALICE = "alice:wörterbuch"
BOB = "bob:another-password"

DATE = "Sun, 09 Sep 2001 01:46:40 GMT"
SECONDS = 1_000_000_000
"""The same moment as `DATE`."""

WIN32 = "{urn:schemas-microsoft-com:}"


def dav(names):
    """Property names in the `DAV:` namespace, given with spaces between them."""
    return [f"{{DAV:}}{name}" for name in names.split()]


def texts(reply, status=200):
    """Of a multistatus: {decoded href: {name without its namespace: text}}."""
    return {
        href: {name.rpartition("}")[2]: each.text for name, each in found.items()}
        for href, found in reply.properties(status).items()
    }


def only(reply):
    """The properties that were found, of the one resource that a multistatus describes."""
    (found,) = texts(reply).values()
    return found


def set_properties(client, path, changes, **headers):
    """A PROPPATCH, of which every property has to be taken."""
    (taken,) = client.proppatch(path, changes, **headers).properties().values()
    assert set(taken) == set(changes)


def classes(reply):
    return {each.strip() for each in reply.headers["DAV"].split(",")}


def holding(token):
    return {"if_": f"(<{token}>)"}


def head_of(client, method, path, **headers):
    """A request up to its body, with the client's login and user agent."""
    usual = {name: value for name, value in client.headers.items() if value}
    return head(client, method, path, **usual | headers)
