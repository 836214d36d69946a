"""The rate of transfers on long, lossy and very slow links."""

import time
from collections.abc import Iterator

from ..figures import Bound, Figure, at_least_of_direct, throughput
from ..lab.client import Direction
from ..lab.link import Link
from ..lab.stream import first_cut, mbits, reset
from ..scene import Scene
from ..setups import Setup


def long_link(setup: Setup) -> Iterator[Figure]:
    scene = Scene(setup, Link(delay=50, mtu=9000))
    client = scene.client(link=Link(delay=50, rate=300, mtu=9000))
    rates = []
    failure = None
    # One early loss halves a run, so the better of two counts.
    for _ in range(2):
        stream = client.transfer("down")
        time.sleep(6)
        rates.append(mbits([stream], 4))
        failure = failure or stream.cut
        stream.stop()
        if stream.sender:
            reset(stream.sender)
        time.sleep(0.5)
    row = "One download on 300 Mbit/s, 50 ms on each leg"
    yield throughput(row, at_least_of_direct(0.9), max(rates), failure)


def lossy_link(setup: Setup) -> Iterator[Figure]:
    client = Scene(setup).client()
    client.host.link.limit(20, loss=0.01)
    streams = [client.transfer("down") for _ in range(8)]
    time.sleep(6)
    rate = mbits(streams, 14)
    row = "Eight downloads on 20 Mbit/s with 1% loss"
    yield throughput(row, at_least_of_direct(0.7), rate, first_cut(streams))


def steady(direction: Direction, setup: Setup) -> Iterator[Figure]:
    client = Scene(setup).client()
    client.host.link.limit(0.064)
    stream = client.transfer(direction)
    # Only the end is measured, because a transfer must still move after every timeout has passed.
    time.sleep(45)
    rate = mbits([stream], 25)
    row = f"A steady {direction}load on 64 kbit/s, for 70 s"
    yield throughput(row, Bound("never cut"), rate, stream.cut)
