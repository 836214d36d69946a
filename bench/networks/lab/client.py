"""The application in front of an inlet."""

import contextlib
import math
import random
import socket
import threading
import time
from typing import Literal, NamedTuple

from .host import Host
from .service import ECHO, Service
from .stream import ENDLESS, Stream, ending_of
from .waiting import background

Direction = Literal["down", "up"]


class Client(NamedTuple):
    """Reaches the service from `host`, directly or by an inlet's port."""

    host: Host
    address: str
    port: int
    service: Service

    def open(self, timeout: float | None = None) -> socket.socket:
        with self.host:
            peer = socket.create_connection((self.address, self.port), timeout)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return peer

    def transfer(self, direction: Direction, size: int = ENDLESS, rate: float = 0) -> Stream:
        stream = Stream(size, rate)
        near, far = stream.read, stream.write
        if direction == "up":
            near, far = far, near
        greeting = self.service.expect(far)

        def work() -> None:
            try:
                peer = self.open()
                peer.sendall(greeting)
            except OSError as error:
                stream.ending = ending_of(error)
            else:
                near(peer)

        background(work)
        return stream

    def first_byte(self, patience: float = 15) -> float:
        """Seconds from connect() to the answer to a request. Infinite if there is none."""
        start = time.monotonic()
        with contextlib.suppress(OSError), self.open(patience) as peer:
            peer.sendall(ECHO + b"?")
            if peer.recv(1) == b"?":
                return time.monotonic() - start
        return math.inf

    def works_after(self, patience: float) -> float:
        """Starts four connections a second. Returns the seconds until one is answered."""
        start = time.monotonic()
        answered = threading.Event()

        def attempt() -> None:
            if math.isfinite(self.first_byte()):
                answered.set()

        while time.monotonic() - start < patience:
            background(attempt)
            if answered.wait(0.25):
                return time.monotonic() - start
        return math.inf


class Session:
    """A connection that is open all the time and mostly idle, as a shell's is."""

    def __init__(self, client: Client) -> None:
        self.ending: str | None = None
        self._unanswered = b""
        self._change = threading.Condition()
        self._peer = client.open()
        self._peer.sendall(ECHO)
        background(self._listen)
        if math.isinf(self.ask(15)):
            raise RuntimeError("a new session got no answer")

    def ask(self, patience: float) -> float:
        """Seconds for a round trip. Infinite if the connection has ended, or is too slow."""
        start = time.monotonic()
        request = random.randbytes(64)
        with contextlib.suppress(OSError), self._change:
            self._unanswered += request
            self._peer.sendall(request)
            self._change.wait_for(lambda: not self._unanswered or self.ending, patience)
            if not self._unanswered:
                return time.monotonic() - start
        return math.inf

    def round_trips(self, seconds: float, patience: float) -> list[float]:
        times = []
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            times.append(self.ask(patience))
            time.sleep(0.2)
        return times

    def _listen(self) -> None:
        ending = "closed"
        try:
            while part := self._peer.recv(4096):
                with self._change:
                    if not self._unanswered.startswith(part):
                        ending = "corrupt"
                        break
                    self._unanswered = self._unanswered[len(part) :]
                    self._change.notify_all()
        except OSError as error:
            ending = ending_of(error)
        with self._change:
            self.ending = ending
            self._change.notify_all()
