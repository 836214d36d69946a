"""A connection that is cut must end in a reset, and a whole one must not."""

import signal
from collections.abc import Iterator

from ..figures import Figure, outcome, within
from ..lab.client import Client, Direction
from ..lab.stream import Stream, reset
from ..lab.waiting import require, time_until
from ..scene import End, Scene
from ..setups import Setup
from .open_connections import PATIENCE, OpenConnections, time_to_reset

_SIZE = 100_000


def ended_node(end: End, how: signal.Signals, setup: Setup) -> Iterator[Figure]:
    scene = Scene(setup)
    client = scene.client()
    idle = _finished_transfer(client, "up" if end == "inlet" else "down")
    connections = OpenConnections(client)
    readers = (idle, connections.upload if end == "inlet" else connections.download)
    (scene.inlet(client) if end == "inlet" else scene.outlet).process.send_signal(how)
    verb, bound = ("killed", within(15)) if how == signal.SIGKILL else ("stopped", within(1))
    yield time_to_reset(f"The {end} is {verb}: the other side is reset", bound, readers)


def resets(setup: Setup) -> Iterator[Figure]:
    scene = Scene(setup)
    client = scene.client()
    senders: dict[str, Direction] = {"service": "down", "client": "up"}
    for sender, direction in senders.items():
        whole = _finished_transfer(client, direction)
        aborted = _finished_transfer(client, direction)
        assert whole.sender and aborted.sender
        whole.sender.close()
        reset(aborted.sender)
        yield outcome(f"The {sender} closes: the other side sees", "closed", _ending(whole))
        yield outcome(f"The {sender} resets: the other side sees", "reset", _ending(aborted))
    scene.service.stop_listening()
    yield outcome("The service is down: a client sees", "reset", _ending(client.transfer("down")))


def _finished_transfer(client: Client, direction: Direction) -> Stream:
    """Its bytes have all arrived, and its connection is still open."""
    stream = client.transfer(direction, _SIZE)
    require(lambda: stream.received == _SIZE, "a short transfer")
    return stream


def _ending(stream: Stream) -> str:
    time_until(lambda: stream.ending, PATIENCE)
    return stream.ending or "still open"
