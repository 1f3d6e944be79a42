"""The relay's own process: a slow, metered HTTP link. `relay.Relay` starts and steers it.

Each connection has two threads. One parses requests just enough to delay and count them, and the
other passes answers back unread. Nothing is rewritten, so signatures, keep-alive, early errors and
`Expect: 100-continue` work as they do without the relay, and the delay is paid once a request.

It prints its port, then answers each line of JSON on stdin (settings of the link to change) with
a line of JSON (the counters). It exits when stdin closes, so it never outlives its parent.
"""

import fcntl
import json
import os
import socket
import sys
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from urllib.parse import unquote_to_bytes

BLOCK = 512 * 1024
READ_AHEAD = 16 * 1024
SHORTEST_SLEEP = 0.0005
IDLE_AFTER = 0.01
JOURNAL = b"davs3/journal/"


class Link:
    """What all connections share: the settings and the counters."""

    def __init__(self) -> None:
        self.delay = 0.0
        self.rate: float | None = None
        self._counters: Counter[str] = Counter()
        self._lock = threading.Lock()

    def count(self, name: str, amount: int = 1) -> None:
        with self._lock:
            self._counters[name] += amount

    def counters(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counters)


class KernelBuffer:
    """Holds a block between two sockets in a pipe, so that its bytes are never copied."""

    def __init__(self) -> None:
        self._outlet, self._inlet = os.pipe()
        with suppress(PermissionError):  # Over the user's quota, the default size has to do.
            fcntl.fcntl(self._inlet, fcntl.F_SETPIPE_SZ, BLOCK)

    def fill(self, source: socket.socket, limit: int) -> int:
        return os.splice(source.fileno(), self._inlet, limit)

    def drain(self, sink: socket.socket, size: int) -> None:
        while size:
            size -= os.splice(self._outlet, sink.fileno(), size)

    def close(self) -> None:
        os.close(self._outlet)
        os.close(self._inlet)


class MemoryBuffer:
    """The same for systems without splice."""

    def __init__(self) -> None:
        self._block = memoryview(bytearray(BLOCK))

    def fill(self, source: socket.socket, limit: int) -> int:
        return source.recv_into(self._block, limit)

    def drain(self, sink: socket.socket, size: int) -> None:
        sink.sendall(self._block[:size])

    def close(self) -> None:
        self._block.release()


class Lane:
    """One direction of one connection. Reading past the source's end raises EOFError."""

    def __init__(self, link: Link, source: socket.socket, sink: socket.socket, meter: str) -> None:
        self._link = link
        self._source = source
        self._sink = sink
        self._meter = meter
        self._buffer = KernelBuffer() if hasattr(os, "splice") else MemoryBuffer()
        self._unread = b""
        self._free_at = 0.0

    def read_through(self, marker: bytes) -> bytes:
        while marker not in self._unread:
            if not (more := self._source.recv(READ_AHEAD)):
                raise EOFError
            self._unread += more
        found, _, self._unread = self._unread.partition(marker)
        return found + marker

    def forward(self, size: int, prefix: bytes = b"") -> None:
        """Pass on `prefix` and the source's next `size` bytes."""
        at_hand, self._unread = self._unread[:size], self._unread[size:]
        if first := prefix + at_hand:
            self._pay_for(len(first))
            self._sink.sendall(first)
        size -= len(at_hand)
        while size:
            if not (filled := self._buffer.fill(self._source, min(size, BLOCK))):
                raise EOFError
            self._pay_for(filled)
            self._buffer.drain(self._sink, filled)
            size -= filled

    def close(self) -> None:
        self._buffer.close()
        with suppress(OSError):
            self._sink.shutdown(socket.SHUT_WR)

    def _pay_for(self, size: int) -> None:
        """Count `size` bytes and wait for as long as the link takes to carry them."""
        self._link.count(self._meter, size)
        if not (rate := self._link.rate):
            return
        now = time.monotonic()
        # A busy lane makes up for waking late; an idle one saves nothing up for a burst.
        if now - self._free_at > IDLE_AFTER:
            self._free_at = now
        self._free_at += size / rate
        if self._free_at - now > SHORTEST_SLEEP:
            time.sleep(self._free_at - now)


def forward_request(link: Link, lane: Lane) -> None:
    head = lane.read_through(b"\r\n\r\n")
    due = time.monotonic() + link.delay
    request_line, *lines = head.rstrip().split(b"\r\n")
    method, target, _ = request_line.split(b" ")
    headers = {name: value for name, _, value in (line.lower().partition(b":") for line in lines)}

    link.count(method.decode())
    if method == b"GET" and b"range" in headers:
        link.count("ranged_reads")
    if method in (b"PUT", b"GET") and JOURNAL in unquote_to_bytes(target.partition(b"?")[0]):
        link.count("journal_records" if method == b"PUT" else "journal_reads")

    if (wait := due - time.monotonic()) > 0:
        time.sleep(wait)
    lane.forward(int(headers.get(b"content-length", 0)), prefix=head)
    if b"chunked" in headers.get(b"transfer-encoding", b""):
        forward_chunks(lane)


def forward_chunks(lane: Lane) -> None:
    line = lane.read_through(b"\r\n")
    while size := int(line.partition(b";")[0], 16):
        lane.forward(size + len(b"\r\n"), prefix=line)
        line = lane.read_through(b"\r\n")
    trailer = line
    while not trailer.endswith(b"\r\n\r\n"):
        trailer += lane.read_through(b"\r\n")
    lane.forward(0, prefix=trailer)


def forward_requests(link: Link, client: socket.socket, store: socket.socket) -> None:
    with closing(Lane(link, client, store, "sent")) as lane, suppress(EOFError, OSError):
        while True:
            forward_request(link, lane)


def serve_connection(link: Link, client: socket.socket, upstream: tuple[str, int]) -> None:
    with client, suppress(OSError), socket.create_connection(upstream) as store:
        for end in (client, store):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        requests = threading.Thread(target=forward_requests, args=(link, client, store))
        requests.start()
        with closing(Lane(link, store, client, "received")) as lane, suppress(EOFError, OSError):
            lane.forward(sys.maxsize)
        requests.join()


def accept_connections(link: Link, listener: socket.socket, upstream: tuple[str, int]) -> None:
    while True:
        client, _ = listener.accept()
        threading.Thread(target=serve_connection, args=(link, client, upstream)).start()


def main(host: str, port: str) -> None:
    link = Link()
    listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
    arguments = (link, listener, (host, int(port)))
    # The threads of the connections inherit `daemon` from this one.
    threading.Thread(target=accept_connections, args=arguments, daemon=True).start()
    print(listener.getsockname()[1], flush=True)
    for line in sys.stdin:
        settings = json.loads(line)
        link.delay = settings.get("delay", link.delay)
        link.rate = settings.get("rate", link.rate)
        print(json.dumps(link.counters()), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
