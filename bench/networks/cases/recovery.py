"""How soon connections work again after a fault of the path."""

import math
import signal
import subprocess
import time
from collections.abc import Iterator

from ..figures import Bound, Figure, duration, within
from ..lab.client import Client
from ..lab.commands import sysctl
from ..lab.link import Link
from ..lab.waiting import background, require
from ..scene import End, Scene
from ..setups import Setup
from .open_connections import PATIENCE, OpenConnections, time_to_reset

_BLACKOUT = 40


def blackout(end: End, setup: Setup) -> Iterator[Figure]:
    scene = Scene(setup)
    client, connections = _begin(scene)
    with (client.host if end == "inlet" else scene.office).link.blackout():
        time.sleep(_BLACKOUT)
    yield from _recovery(f"The {end} is blacked out for {_BLACKOUT} s", 5, client, connections)


def suspend(setup: Setup) -> Iterator[Figure]:
    scene = Scene(setup)
    client, connections = _begin(scene)
    with client.host.link.blackout():
        if setup.servers:
            scene.inlet(client).process.send_signal(signal.SIGSTOP)
        time.sleep(_BLACKOUT)
    if setup.servers:
        scene.inlet(client).process.send_signal(signal.SIGCONT)
    yield from _recovery(f"The inlet is suspended for {_BLACKOUT} s", 5, client, connections)


def killed_server(end: End, setup: Setup) -> Iterator[Figure]:
    scene = Scene(setup)
    client, connections = _begin(scene)
    scene.server(end).kill()
    time.sleep(3)
    scene.server(end).start()
    yield from _recovery(f"The {end}'s server is back after `kill -9`", 5, client, connections)


def vanished_server(end: End, setup: Setup) -> Iterator[Figure]:
    scene = Scene(setup, balanced=True)
    client, connections = _begin(scene)
    # The process stops too, or it would keep its lease through the database's socket file.
    scene.server(end).process.send_signal(signal.SIGSTOP)
    scene.server(end).host.fall_silent()
    yield from _recovery(f"The {end}'s server vanishes", 15, client, connections)


def address_change(setup: Setup) -> Iterator[Figure]:
    client, connections = _begin(Scene(setup))
    client.host.change_address()
    yield from _recovery("The inlet's address changes", 5, client, connections)


def forgetful_nat(setup: Setup) -> Iterator[Figure]:
    client, connections = _begin(Scene(setup), nat=True)
    client.host.forget_mappings()
    yield from _recovery("The inlet's NAT forgets", 15, client, connections)


def power_cut(setup: Setup) -> Iterator[Figure]:
    scene = Scene(setup)
    client, connections = _begin(scene)
    with scene.office.link.blackout():
        # A machine without power sends no FIN later, so the kernel must drop its sockets first.
        with scene.office:
            sysctl("net.ipv4.tcp_orphan_retries", 1)
        scene.outlet.kill()
        time.sleep(5)
        server = scene.server("outlet").host.address
        require(lambda: not scene.office.sockets("dst", server), "the outlet's sockets to go")
    scene.outlet.start()

    fault = "The outlet is back after a power cut"
    opening = background(lambda: client.works_after(PATIENCE))
    readers = (connections.session, connections.download)
    yield time_to_reset(f"{fault}: old ones are reset", within(15), readers)
    yield duration(f"{fault}: new connections", within(5), opening.result())


def rolling_restart(setup: Setup) -> Iterator[Figure]:
    scene = Scene(setup, balanced=True)
    client, connections = _begin(scene)
    drains: list[float] = []
    pauses: list[float] = []

    def restart_each() -> None:
        for server in scene.servers:
            start = time.monotonic()
            server.process.terminate()
            try:
                server.process.wait(40)
            except subprocess.TimeoutExpired:
                server.kill()
            drains.append(time.monotonic() - start)
            pause = background(connections.go_on_after)
            server.start()
            # The balancer must see this server again before the other one goes.
            time.sleep(3)
            pauses.append(pause.result())

    restarts = background(restart_each)
    openings = []
    while not restarts.done():
        openings.append(background(client.first_byte))
        time.sleep(0.25)
    restarts.result()

    fault = "A rolling restart"
    pauses += [stream.longest_pause for stream in connections.streams]
    yield connections.figure(fault, within(5), max(pauses))
    failed = sum(math.isinf(opening.result()) for opening in openings)
    text = f"{failed} of {len(openings)}"
    yield Figure(f"{fault}: new connections that fail", Bound("none", most=0), failed, text)
    text = " and ".join(f"{drain:.1f} s" for drain in drains)
    yield Figure(f"{fault}: the two drains", within(5), max(drains), text)


def _begin(scene: Scene, nat: bool = False) -> tuple[Client, OpenConnections]:
    client = scene.client(link=Link(rate=20), nat=nat)
    return client, OpenConnections(client)


def _recovery(
    fault: str, seconds: float, client: Client, connections: OpenConnections
) -> Iterator[Figure]:
    opening = background(lambda: client.works_after(PATIENCE))
    yield connections.figure(fault, within(seconds), connections.go_on_after())
    yield duration(f"{fault}: new connections", within(seconds), opening.result())
