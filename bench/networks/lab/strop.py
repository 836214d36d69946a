"""Strop's servers and nodes on hosts. The program is $STROP."""

import json
import os
import urllib.request
from collections.abc import Mapping
from pathlib import Path

from .host import Host
from .waiting import require

NODE_PORT = 4000
HTTP_PORT = 8080


class Server:
    """Its tickets send nodes to `public`. The servers of a cluster share the `first`'s key."""

    def __init__(self, host: Host, public: Host, first: "Server | None", *flags: str) -> None:
        self.host = host
        self._public = public
        self._secrets: Path = first._secrets if first else Path(host.name).absolute()
        self._argv = [
            *(os.environ["STROP"], "serve", "--data-dir", host.name, *flags),
            *("--listen", f"{host.address}:{NODE_PORT}"),
            *("--http", f"{host.address}:{HTTP_PORT}"),
            *("--public-address", f"{public.address}:{NODE_PORT}"),
            *("--public-url", f"http://{public.address}:{HTTP_PORT}"),
            *(("--master-key-file", self._secrets / "master.key") if first else ()),
        ]
        self.start()

    def start(self) -> None:
        self.process = self.host.start(self.host.name, *self._argv)
        require(self._is_ready, f"{self.host.name} to be ready")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def ticket(self, entrance: Host) -> str:
        """A ticket that sends its node to `entrance`, in place of the public address."""
        token = (self._secrets / "admin.token").read_text().strip()
        request = urllib.request.Request(
            self._url("/api/v1/projects/default/tickets"),
            json.dumps({"relay": "*"}).encode(),
            {"Authorization": f"Bearer {token}", "Content-Type": "application/json"},
        )
        with urllib.request.urlopen(request, timeout=15) as reply:
            ticket: str = json.load(reply)["ticket"]
        return ticket.replace(self._public.address, entrance.address)

    def _url(self, path: str) -> str:
        return f"http://{self.host.address}:{HTTP_PORT}{path}"

    def _is_ready(self) -> bool:
        if self.process.poll() is not None:
            complaint = Path(f"{self.host.name}.log").read_text().strip().splitlines()[-1:]
            raise RuntimeError(f"{self.host.name} ended: {complaint}")
        try:
            with urllib.request.urlopen(self._url("/readyz"), timeout=2):
                return True
        except OSError:
            return False


class Node:
    def __init__(self, host: Host, name: str, config: Mapping[str, object], transport: str) -> None:
        self.host = host
        self._name = name
        file = Path(f"{name}.json")
        file.write_text(json.dumps({"name": name, **config}))
        self._argv = [
            *(os.environ["STROP"], "node", "run", file),
            *("--state-dir", name, "--transport", transport),
        ]
        self.start()
        require(self._has_connected, f"{name} to connect")

    def start(self) -> None:
        self.process = self.host.start(self._name, *self._argv)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def _has_connected(self) -> bool:
        log = Path(f"{self._name}.log").read_text()
        if self.process.poll() is not None:
            raise RuntimeError(f"{self._name} ended: {log.strip().splitlines()[-1:]}")
        return " is connected" in log
