"""The connections that are open while a fault happens."""

import functools
import math
import time
from collections.abc import Sequence

from ..figures import Bound, Figure, duration
from ..lab.client import Client, Session
from ..lab.stream import Stream, first_cut
from ..lab.waiting import background, require, time_until

PATIENCE = 25

_RATE = 0.25
# At that rate, fewer bytes than this are on the links at any time.
_IN_FLIGHT = 16_000


class OpenConnections:
    """An idle session, a download and an upload."""

    def __init__(self, client: Client) -> None:
        self.session = Session(client)
        self.download = client.transfer("down", rate=_RATE)
        self.upload = client.transfer("up", rate=_RATE)
        self.streams = [self.download, self.upload]
        require(lambda: all(stream.received for stream in self.streams), "the transfers")
        time.sleep(4)
        if self.cut:
            raise RuntimeError(f"a connection was {self.cut} before the fault")

    @property
    def cut(self) -> str | None:
        return self.session.ending or first_cut(self.streams)

    def go_on_after(self) -> float:
        """Seconds from now until the slowest goes on. Infinite if one does not."""
        waits = [background(functools.partial(_goes_on_after, stream)) for stream in self.streams]
        return max(self.session.ask(PATIENCE), *(wait.result() for wait in waits))

    def figure(self, fault: str, bound: Bound, seconds: float) -> Figure:
        """Also requires that every byte that has been sent so far arrives."""
        marks = [(stream, stream.sent) for stream in self.streams]

        def have_arrived() -> bool:
            return all(stream.received > sent for stream, sent in marks)

        if math.isfinite(seconds):
            time_until(lambda: have_arrived() or self.cut, PATIENCE)
        failure = self.cut or (None if have_arrived() and math.isfinite(seconds) else "stalled")
        return duration(f"{fault}: open connections", bound, seconds, failure)


def time_to_reset(row: str, bound: Bound, readers: Sequence[Session | Stream]) -> Figure:
    """The time from now until all the readers have ended, which each must do by a reset."""
    seconds = time_until(lambda: all(reader.ending for reader in readers), PATIENCE)
    if seconds is None:
        return Figure(row, bound, None, "still open")
    wrong = next((reader.ending for reader in readers if reader.ending != "reset"), None)
    return duration(row, bound, seconds, wrong)


def _goes_on_after(stream: Stream) -> float:
    # Bytes that were already past the fault are no sign of recovery.
    mark = min(stream.sent, stream.received + _IN_FLIGHT)
    seconds = time_until(lambda: stream.received > mark or stream.cut, PATIENCE)
    return math.inf if seconds is None or stream.cut else seconds
