"""Every case, in the order of the table."""

import signal
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, get_args

from .cases import bulk, endings, recovery
from .cases.beside_bulk import Load, beside_bulk
from .cases.first_byte import first_byte
from .cases.neighbour import Trouble, neighbour
from .cases.programs import programs
from .figures import Figure
from .lab.client import Direction
from .scene import End
from .setups import Setup


class Phase(NamedTuple):
    """Trials that need about as much CPU. `width` of them run at once on two cores."""

    name: str
    width: int


WAITING = Phase("slow links and faults", 30)
BUSY = Phase("20 Mbit/s", 9)
FAST = Phase("300 Mbit/s", 2)
PHASES = [WAITING, BUSY, FAST]


class Case(NamedTuple):
    """`least_servers` leaves out the set-ups in which the case has no meaning."""

    name: str
    phase: Phase
    measure: Callable[[Setup], Iterator[Figure]]
    least_servers: int = 0


_LOADS = [
    ("128k", WAITING, Load(0.128, 0, settle=15, window=30), (1, 8)),
    ("lossy-128k", WAITING, Load(0.128, 0.01, settle=15, window=30), (1, 8)),
    ("1m", WAITING, Load(1, 0, settle=8, window=15), (1, 8)),
    ("lossy-1m", WAITING, Load(1, 0.01, settle=8, window=15), (1, 8)),
    ("20m", BUSY, Load(20, 0, settle=5, window=8), (1, 8)),
    ("lossy-20m", BUSY, Load(20, 0.01, settle=5, window=8), (1, 8)),
    ("300m", FAST, Load(300, 0, settle=4, window=4), (1, 8)),
    ("lossy-300m", BUSY, Load(300, 0.01, settle=5, window=8), (8,)),
]


def _cases() -> Iterator[Case]:
    for trouble in get_args(Trouble):
        yield Case(f"neighbour-{trouble}", BUSY, partial(neighbour, trouble))
    for link, phase, load, counts in _LOADS:
        for count in counts:
            for direction in get_args(Direction):
                measure = partial(beside_bulk, load, count, direction)
                yield Case(f"beside-{link}-{count}-{direction}", phase, measure)
    yield Case("long-link", FAST, bulk.long_link)
    yield Case("lossy-link", BUSY, bulk.lossy_link)
    for direction in get_args(Direction):
        yield Case(f"steady-{direction}", WAITING, partial(bulk.steady, direction))
    for end in get_args(End):
        yield Case(f"blackout-{end}", WAITING, partial(recovery.blackout, end))
    yield Case("suspend", WAITING, recovery.suspend)
    for end in get_args(End):
        yield Case(f"killed-server-{end}", WAITING, partial(recovery.killed_server, end), 1)
    yield Case("rolling-restart", WAITING, recovery.rolling_restart, 2)
    yield Case("address-change", WAITING, recovery.address_change)
    yield Case("power-cut", WAITING, recovery.power_cut, 1)
    yield Case("nat", WAITING, recovery.forgetful_nat)
    for end in get_args(End):
        yield Case(f"vanished-server-{end}", WAITING, partial(recovery.vanished_server, end), 2)
    for verb, how in (("stopped", signal.SIGTERM), ("killed", signal.SIGKILL)):
        for end in get_args(End):
            yield Case(f"end-{verb}-{end}", WAITING, partial(endings.ended_node, end, how), 1)
    yield Case("first-byte", WAITING, first_byte)
    yield Case("resets", WAITING, endings.resets)
    yield Case("programs", BUSY, programs, 1)


CASES = {case.name: case for case in _cases()}
