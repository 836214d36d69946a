"""The application behind an outlet."""

import contextlib
import functools
import socket
from collections.abc import Callable

from .host import Host
from .waiting import background

ECHO = b"e"
_CALL = b"c"


class Service:
    """Echoes a connection, or hands it to the function that its first bytes name."""

    port = 5000

    def __init__(self, host: Host) -> None:
        self._handlers: list[Callable[[socket.socket], None]] = []
        with host:
            self._listener = socket.create_server(("", self.port), backlog=512)
        background(self._accept)

    def expect(self, handler: Callable[[socket.socket], None]) -> bytes:
        """Returns the bytes with which a client reaches the handler."""
        self._handlers.append(handler)
        return _CALL + bytes([self._handlers.index(handler)])

    def stop_listening(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        while True:
            peer, _ = self._listener.accept()
            background(functools.partial(self._serve, peer))

    def _serve(self, peer: socket.socket) -> None:
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        kind = peer.recv(1)
        if kind == _CALL and (number := peer.recv(1)):
            self._handlers[number[0]](peer)
        elif kind == ECHO:
            with contextlib.suppress(OSError), peer:
                while part := peer.recv(4096):
                    peer.sendall(part)
