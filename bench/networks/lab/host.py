"""A machine in a network namespace of its own."""

import itertools
import socket
import struct
import subprocess
from pathlib import Path

from .commands import ip, run, start, sysctl
from .link import Link
from .namespace import Namespace, router
from .waiting import require

# Most Linux hosts use CUBIC, whatever this one does.
_CONGESTION = "congctl cubic"

_NAT_RULES = """table ip nat {
    chain out { type nat hook postrouting priority srcnat; oifname wan masquerade; }
    chain unasked { type filter hook input priority 0; iifname wan drop; }
    chain forgotten { type filter hook forward priority 0; ct state invalid drop; }
}"""

_SILENCE_RULES = """table ip silence {
    chain in { type filter hook input priority 0; policy drop; }
    chain out { type filter hook output priority 0; policy drop; }
}"""

_numbers = itertools.count(1)


class Host(Namespace):
    """Without a link, it is next to the router. Its NAT drops what it does not know, in silence."""

    def __init__(self, name: str, link: Link | None = None, nat: bool = False) -> None:
        super().__init__()
        number = next(_numbers)
        self.name = name
        self._link = link
        self._network = f"10.77.{number}"
        self._last_byte = 2
        self._edge = Namespace() if nat else self
        port = f"host{number}"
        size = f"mtu {link.mtu if link else 9000} txqueuelen 10000"
        with router():
            if link:
                link.plug(self._edge, port)
            else:
                ip(f"link add {port} type veth peer name wan netns {self._edge.path}")
            ip(f"link set {port} up {size}", f"address add {self._network}.1/24 dev {port}")
        with self._edge:
            ip(f"link set wan up {size}", *self._addressing())
        if nat:
            self._translate()

    @property
    def address(self) -> str:
        return f"{self._network}.{self._last_byte}"

    @property
    def link(self) -> Link:
        assert self._link, f"{self.name} has no link"
        return self._link

    def start(self, log: str, *argv: object) -> subprocess.Popen[bytes]:
        with self:
            return start(Path(f"{log}.log"), *argv)

    def sockets(self, *conditions: str) -> list[str]:
        """The TCP sockets that meet the conditions, which are those of `ss`."""
        with self:
            return run("ss", "-Htn", *conditions).splitlines()

    def await_port(self, port: int) -> None:
        require(lambda: self.sockets("-l", f"sport = {port}"), f"port {port} on {self.name}")

    def change_address(self) -> None:
        """As from Wi-Fi to LTE, the old address is gone at once, and packets for it vanish."""
        self._last_byte += 1
        with self._edge:
            ip("address flush dev wan", *self._addressing())

    def fall_silent(self) -> None:
        with self:
            run("nft", _SILENCE_RULES)

    def forget_mappings(self) -> None:
        """As when the NAT restarts, or its table overflows."""
        netfilter = 12
        delete_connections = 0x102
        request_and_acknowledge = 5
        with self._edge, socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, netfilter) as kernel:
            kernel.send(
                struct.pack("IHHII4x", 20, delete_connections, request_and_acknowledge, 0, 0)
            )
            if kernel.recv(64)[16:20] != bytes(4):
                raise RuntimeError("the NAT's table was not flushed")

    def _addressing(self) -> list[str]:
        return [
            f"address add {self.address}/24 dev wan",
            f"route add default via {self._network}.1 {_CONGESTION}",
        ]

    def _translate(self) -> None:
        with self._edge:
            ip(
                f"link add lan type veth peer name wan netns {self.path}",
                "link set lan up",
                "address add 192.168.77.1/24 dev lan",
            )
            run("nft", _NAT_RULES)
            sysctl("net.ipv4.ip_forward", 1)
            sysctl("net.netfilter.nf_conntrack_tcp_loose", 0)
        with self:
            ip(
                "link set wan up",
                "address add 192.168.77.2/24 dev wan",
                f"route add default via 192.168.77.1 {_CONGESTION}",
            )
