"""Cheroot, fitted for a network drive: large transfers, and many connections that mostly idle.

All of it goes through the hooks that cheroot offers to subclasses. Between requests, during a TLS
handshake and until a request's head is whole, a connection waits in cheroot's selector and holds
no worker. Once a worker has to wait for a client, the `WaitingRoom` decides whether it may.
"""

from davs3.server.listener import WORKERS, Server
from davs3.server.messages import ADMIT
from davs3.server.streams import MAX_HEADER_BYTES
from davs3.server.tls import Certificate

__all__ = ["ADMIT", "MAX_HEADER_BYTES", "WORKERS", "Certificate", "Server"]
