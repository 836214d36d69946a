"""The ways from a client to its service, which are the table's columns."""

from typing import NamedTuple


class Setup(NamedTuple):
    transport: str
    servers: int

    @property
    def name(self) -> str:
        return f"{self.transport}-{self.servers}" if self.servers else "direct"

    @property
    def title(self) -> str:
        if not self.servers:
            return "Direct TCP"
        transport = "TCP" if self.transport == "tcp" else "WebSocket"
        return f"{transport}, {'one server' if self.servers == 1 else 'two servers'}"


DIRECT = Setup("tcp", 0)
SETUPS = [DIRECT, Setup("tcp", 1), Setup("websocket", 1), Setup("tcp", 2), Setup("websocket", 2)]
