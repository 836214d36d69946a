"""Moves the manual's ports, which others on this machine may be using, to ports of our own."""

import errno
import re
import socket

from manual import Fault

# A range, or a number after what introduces a port.
PORT = re.compile(r"(?:(?<=\S:)|(?<=--to )|(?<=--from )|(?<=-p )|(?<=server ))\d+\b|\b\d+-\d+\b")


class Ports:
    def __init__(self) -> None:
        self._moved: dict[str, int] = {}
        self._held: list[socket.socket] = []

    def __getitem__(self, documented: int) -> int:
        return self._moved[str(documented)]

    def __setitem__(self, documented: int, actual: int) -> None:
        """Stands a service that we have started in for a port."""
        self._moved[str(documented)] = actual

    def reserve(self, *documented: int) -> None:
        for port in documented:
            self[port] = self._hold()

    def rewrite(self, text: str) -> str:
        def move(found: re.Match[str]) -> str:
            first, is_range, _ = found[0].partition("-")
            if first not in self._moved:
                raise Fault(f"port {first} is not ours: reserve it in pages.py")
            return (
                f"{self._moved[first]}-{self._moved[first]}" if is_range else str(self[int(first)])
            )

        return PORT.sub(move, text)

    def close(self) -> None:
        for holder in self._held:
            holder.close()

    def _hold(self) -> int:
        """Linux hands a bound port to nobody else, yet lets a program that names it listen."""
        while True:
            port = self._bind(socket.AF_INET, "127.0.0.1", 0)
            try:
                # `localhost` may be tried here first.
                self._bind(socket.AF_INET6, "::1", port)
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    continue
            return port

    def _bind(self, family: socket.AddressFamily, host: str, port: int) -> int:
        holder = socket.socket(family)
        self._held.append(holder)
        holder.bind((host, port))
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        return int(holder.getsockname()[1])
