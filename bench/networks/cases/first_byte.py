"""The time from connect() to the first byte, on an idle link."""

from collections.abc import Iterator
from statistics import median

from ..figures import Figure, at_most_times_direct, duration
from ..scene import Scene
from ..setups import Setup


def first_byte(setup: Setup) -> Iterator[Figure]:
    client = Scene(setup).client()
    seconds = median(client.first_byte(5) for _ in range(11))
    # Direct TCP takes two round trips, so a third would make it 1.5 times as long.
    yield duration("From connect() to the first byte", at_most_times_direct(1.2), seconds)
