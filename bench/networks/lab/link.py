"""A link with delay, a rate and loss. It is a program, so that the kernel needs no netem."""

import contextlib
import fcntl
import os
import struct
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar, NamedTuple

from .commands import run
from .namespace import Namespace, router

_TUNSETIFF = 0x400454CA
_TUN_WITHOUT_HEADER = 0x1001
_QUEUE_SECONDS = 0.1
_LEAST_QUEUE_PACKETS = 10


def build_wire(folder: Path) -> None:
    """Links look for the program in the parent of their working directory."""
    run("cc", "-O2", "-o", folder / "wire", Path(__file__).with_name("wire.c"))


class Lateness(NamedTuple):
    """How a busy CPU has held packets up. A late packet left over 10 ms after its time."""

    packets: int
    late_packets: int
    most_seconds: float


class Link:
    """The same in both directions.

    delay  milliseconds, one way
    rate   Mbit/s, or 0 for no limit
    loss   the share of packets that vanish
    mtu    9000 spares the CPU above 100 Mbit/s
    """

    plugged: ClassVar[list["Link"]] = []

    def __init__(
        self, delay: float = 25, rate: float = 0, loss: float = 0, mtu: int = 1500
    ) -> None:
        self.mtu = mtu
        self._delay = delay
        self._rate = rate
        self._loss = loss

    def plug(self, near: Namespace, port: str) -> None:
        with near:
            ends = [_tun("wan")]
        with router():
            ends.append(_tun(port))
        # The network goes before the programs on it, or their work would show as its delay.
        self._wire = subprocess.Popen(
            ["nice", "-n", "-15", "../wire", *map(str, ends)],
            pass_fds=ends,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for end in ends:
            os.close(end)
        self._apply()
        self.plugged.append(self)

    def limit(self, rate: float, loss: float = 0) -> None:
        self._rate = rate
        self._loss = loss
        self._apply()

    @contextlib.contextmanager
    def blackout(self) -> Iterator[None]:
        """Every packet vanishes, and nobody is told."""
        loss = self._loss
        self.limit(self._rate, loss=1)
        try:
            yield
        finally:
            self.limit(self._rate, loss)

    def lateness(self) -> Lateness:
        return self._apply()

    def _apply(self) -> Lateness:
        assert self._wire.stdin and self._wire.stdout
        speed = self._rate * 1e6 / 8
        queue = max(speed * _QUEUE_SECONDS, _LEAST_QUEUE_PACKETS * self.mtu)
        print(self._delay / 1000, speed, queue, self._loss, file=self._wire.stdin, flush=True)
        packets, late_packets, most_seconds = self._wire.stdout.readline().split()
        return Lateness(int(packets), int(late_packets), float(most_seconds))


def _tun(name: str) -> int:
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TUN_WITHOUT_HEADER))
    return device
