"""The steps of Windows' WebClient service, which Office takes too on a mapped drive."""

from tests.clients.replay import DATE, WIN32, holding, set_properties

AGENT = "Microsoft-WebDAV-MiniRedir/10.0.22631"
CREATED = "Sat, 01 Jan 2000 00:00:00 GMT"
LOCKINFO = (
    '<?xml version="1.0" encoding="utf-8" ?><D:lockinfo xmlns:D="DAV:">'
    "<D:lockscope><D:exclusive/></D:lockscope><D:locktype><D:write/></D:locktype>"
    "<D:owner><D:href>DESKTOP\\alice</D:href></D:owner></D:lockinfo>"
)


def lock(explorer, path):
    reply = explorer.request("LOCK", path, LOCKINFO, 200, timeout="Second-3600")
    return reply.headers["Lock-Token"].strip("<>")


def stamp(explorer, path, attributes="00000020", **headers):
    values = {
        "Win32CreationTime": CREATED,
        "Win32LastAccessTime": DATE,
        "Win32LastModifiedTime": DATE,
        "Win32FileAttributes": attributes,
    }
    set_properties(explorer, path, {WIN32 + name: it for name, it in values.items()}, **headers)


def copy_in(explorer, path, content, attributes="00000020"):
    explorer.propfind(path, check=404)
    explorer.put(path, check=201)
    token = lock(explorer, path)
    stamp(explorer, path, "00000000", **holding(token))
    explorer.head(path, check=200)
    explorer.put(path, content, check=204, **holding(token))
    stamp(explorer, path, attributes, **holding(token))
    explorer.unlock(path, token, check=204)
