"""A stream of known bytes, so that a hole or a repeat shows."""

import random
import socket
import struct
import time

_PERIOD = 1_000_003
_CHUNK = 1 << 16
_PATTERN = random.Random(0).randbytes(_PERIOD) * 2

ENDLESS = 1 << 40


def reset(peer: socket.socket) -> None:
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()


def ending_of(error: OSError) -> str:
    if isinstance(error, (ConnectionResetError, BrokenPipeError)):
        return "reset"
    if isinstance(error, ConnectionRefusedError):
        return "refused"
    return "timed out" if isinstance(error, TimeoutError) else str(error)


class Stream:
    """Both sides of one transfer. `rate` is in Mbit/s, or 0 for as fast as it goes.

    `ending` is the reader's view: None while it lasts, then such as "closed", "reset" or "corrupt".
    """

    def __init__(self, size: int = ENDLESS, rate: float = 0) -> None:
        self.sent = 0
        self.received = 0
        self.longest_pause = 0.0
        self.ending: str | None = None
        self.failure: str | None = None
        self.is_frozen = False
        self.sender: socket.socket | None = None
        self._size = size
        self._rate = rate

    @property
    def cut(self) -> str | None:
        """How it ended for either side."""
        return self.ending or self.failure

    def write(self, peer: socket.socket) -> None:
        """Leaves the connection open, so that a case can choose how it ends."""
        self.sender = peer
        chunk = min(_CHUNK, int(self._rate * 1e6 / 80)) if self._rate else _CHUNK
        try:
            while self.sent < self._size:
                part = memoryview(_PATTERN)[self.sent % _PERIOD :][:chunk]
                self.sent += peer.send(part[: self._size - self.sent])
                if self._rate:
                    time.sleep(chunk * 8 / self._rate / 1e6)
        except OSError as error:
            self.failure = ending_of(error)

    def read(self, peer: socket.socket) -> None:
        buffer = memoryview(bytearray(4 * _CHUNK))
        last = time.monotonic()
        try:
            while size := peer.recv_into(buffer):
                if not _PATTERN.startswith(buffer[:size], self.received % _PERIOD):
                    self.ending = "corrupt"
                    return
                self.received += size
                now = time.monotonic()
                self.longest_pause = max(self.longest_pause, now - last)
                last = now
                while self.is_frozen:
                    time.sleep(1)
            self.ending = "closed"
        except OSError as error:
            self.ending = ending_of(error)

    def stop(self) -> None:
        self._size = 0


def mbits(streams: list[Stream], seconds: float) -> float:
    """The rate of all the streams together, over the next `seconds`."""
    start = time.monotonic()
    before = sum(stream.received for stream in streams)
    time.sleep(seconds)
    count = sum(stream.received for stream in streams) - before
    return count * 8 / (time.monotonic() - start) / 1e6


def first_cut(streams: list[Stream]) -> str | None:
    return next((stream.cut for stream in streams if stream.cut), None)
