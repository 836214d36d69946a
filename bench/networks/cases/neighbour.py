"""What the other members of an outlet notice of one inlet in trouble."""

import contextlib
import math
import signal
import time
from collections.abc import Iterator
from statistics import median
from typing import Literal

from ..figures import Bound, Figure
from ..lab.client import Session
from ..lab.link import Link
from ..lab.stream import Stream, mbits
from ..lab.waiting import background, require
from ..scene import Scene
from ..setups import Setup

Trouble = Literal["slow", "frozen", "blacked-out"]

_KEPT = 0.8


def neighbour(trouble: Trouble, setup: Setup) -> Iterator[Figure]:
    scene = Scene(setup)
    troubled = scene.client("neighbour", Link(rate=20))
    session = Session(scene.client("typist"))
    download = scene.client("downloader", Link(rate=20)).transfer("down")
    time.sleep(4)
    rate_alone, trip_alone = _measure(download, session, 4)

    if trouble == "slow":
        troubled.host.link.limit(0.128)
    stream = troubled.transfer("down")
    require(lambda: stream.received, "the neighbour's download")
    with contextlib.ExitStack() as faults:
        if trouble != "slow":
            time.sleep(3)
        if trouble == "blacked-out":
            faults.enter_context(troubled.host.link.blackout())
        if trouble == "frozen":
            stream.is_frozen = True
            if setup.servers:
                scene.inlet(troubled).process.send_signal(signal.SIGSTOP)
        rate, trip = _measure(download, session, 15)

    row = f"A {trouble} neighbour: another's rate, alone → beside"
    bound = Bound(f"≥ {_KEPT:.0%} of alone", least=_KEPT)
    if download.cut or not rate_alone:
        yield Figure(row, bound, None, download.cut or "stalled")
    else:
        yield Figure(row, bound, rate / rate_alone, f"{rate_alone:.1f} → {rate:.1f} Mbit/s")

    row = f"A {trouble} neighbour: another's round trip, alone → beside"
    bound = Bound(f"≤ {1 / _KEPT:g}× alone", most=1 / _KEPT)
    if session.ending or math.isinf(trip + trip_alone):
        yield Figure(row, bound, None, session.ending or "no answer")
    else:
        yield Figure(row, bound, trip / trip_alone, f"{trip_alone:.2f} → {trip:.2f} s")


def _measure(download: Stream, session: Session, seconds: float) -> tuple[float, float]:
    trips = background(lambda: session.round_trips(seconds, patience=10))
    return mbits([download], seconds), median(trips.result())
