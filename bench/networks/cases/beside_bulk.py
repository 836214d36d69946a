"""Requests and new connections on a link that bulk transfers fill."""

import functools
import sys
import time
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from ..figures import Figure, at_most_times_direct, duration, rate_text
from ..lab.client import Direction, Session
from ..lab.link import Link
from ..lab.stream import first_cut, mbits
from ..lab.waiting import background
from ..scene import Scene
from ..setups import Setup

_SESSIONS = 3
_NEW_CONNECTIONS = 15
_PATIENCE = 15


class Load(NamedTuple):
    """Slow links need more seconds to settle, and to give enough samples."""

    rate: float
    loss: float
    settle: float
    window: float


def beside_bulk(load: Load, count: int, direction: Direction, setup: Setup) -> Iterator[Figure]:
    mtu = 9000 if load.rate > 100 else 1500
    client = Scene(setup, Link(mtu=mtu)).client(link=Link(mtu=mtu))
    sessions = [Session(client) for _ in range(_SESSIONS)]
    client.host.link.limit(load.rate, load.loss)
    streams = [client.transfer(direction) for _ in range(count)]
    time.sleep(load.settle)

    rate = background(lambda: mbits(streams, load.window))
    trips = [background(functools.partial(s.round_trips, load.window, _PATIENCE)) for s in sessions]
    openings = []
    for _ in range(_NEW_CONNECTIONS):
        openings.append(background(lambda: client.first_byte(_PATIENCE)))
        time.sleep(load.window / _NEW_CONNECTIONS)
    trip = median(seconds for each in trips for seconds in each.result())
    opening = median(each.result() for each in openings)

    link = rate_text(load.rate) + (f" with {load.loss:.0%} loss" if load.loss else "")
    place = f"beside {count} {direction} on {link}"
    sys.stderr.write(f"{setup.name}: bulk {place}: {rate_text(rate.result())}\n")
    # A quick answer proves nothing once the transfers have stopped.
    failure = first_cut(streams) or (None if rate.result() else "stalled")
    failure = failure and f"bulk {failure}"
    ending = next((session.ending for session in sessions if session.ending), None)
    bound = at_most_times_direct(2)
    yield duration(f"A request {place}", bound, trip, ending or failure)
    yield duration(f"A new connection {place}", bound, opening, failure)
