"""A service, and the hosts and programs by which clients reach it in one set-up."""

import math
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from .lab.balancer import start_balancer
from .lab.client import Client
from .lab.host import Host
from .lab.link import Link
from .lab.postgres import Postgres
from .lab.service import Service
from .lab.strop import Node, Server
from .setups import Setup

End = Literal["inlet", "outlet"]

INLET_PORT = 6000


class Scene:
    """The servers are next to the router, so a round trip crosses two links twice."""

    def __init__(self, setup: Setup, link: Link | None = None, balanced: bool = False) -> None:
        self.setup = setup
        self.office = Host("office", link or Link())
        self.service = Service(self.office)
        self.servers: list[Server] = []
        self._balancer = Host("balancer") if balanced else None
        self._inlets: dict[Host, Node] = {}
        if setup.servers:
            self._start_servers()
            self.outlet = self.start_outlet("service", self.service.port)

    def client(self, name: str = "laptop", link: Link | None = None, nat: bool = False) -> Client:
        """A new host, from which a connection has already worked."""
        host = Host(name, link or Link(), nat)
        if self.servers:
            self._inlets[host] = self.start_inlet(host, "service", INLET_PORT)
            client = Client(host, "127.0.0.1", INLET_PORT, self.service)
        else:
            client = Client(host, self.office.address, self.service.port, self.service)
        if math.isinf(client.works_after(20)):
            raise RuntimeError(f"no connection from {name} works")
        if len(self.servers) == 2:
            self._check_ends_are_apart(host)
        return client

    def inlet(self, client: Client) -> Node:
        return self._inlets[client.host]

    def server(self, end: End) -> Server:
        return self.servers[0 if end == "outlet" else -1]

    def start_outlet(self, relay: str, port: int) -> Node:
        config = {"relay": relay, "tcp-outlet": {"to": port}}
        return self._start_node("outlet", self.office, relay, config)

    def start_inlet(self, host: Host, relay: str, port: int) -> Node:
        config = {"tcp-inlet": {"from": port, "via": relay}}
        return self._start_node("inlet", host, relay, config)

    def _start_node(self, end: End, host: Host, relay: str, config: Mapping[str, object]) -> Node:
        ticket = self.servers[0].ticket(self._balancer or self.server(end).host)
        name = f"{end}-{host.name}-{relay}"
        return Node(host, name, {"ticket": ticket, **config}, self.setup.transport)

    def _start_servers(self) -> None:
        hosts = [Host(f"server{number + 1}") for number in range(self.setup.servers)]
        flags = []
        if len(hosts) > 1:
            postgres = Postgres(Path.cwd().parent / "postgres")
            flags = ["--database-url", postgres.create_database(uuid.uuid4().hex)]
        for host in hosts:
            first = self.servers[0] if self.servers else None
            self.servers.append(Server(host, self._balancer or hosts[0], first, *flags))
        if self._balancer:
            start_balancer(self._balancer, self.office, *hosts)

    def _check_ends_are_apart(self, laptop: Host) -> None:
        def is_connected(host: Host, server: Server) -> bool:
            return bool(server.host.sockets("state", "established", "dst", host.address))

        if self._balancer:
            are_apart = all(is_connected(self._balancer, server) for server in self.servers)
        else:
            seen = [is_connected(h, s) for h in (self.office, laptop) for s in self.servers]
            are_apart = seen == [True, False, False, True]
        if not are_apart:
            raise RuntimeError("the inlet and the outlet are not on different servers")
