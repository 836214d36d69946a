"""pg_dump and ssh, through a change of address and then a killed server."""

import hashlib
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from ..figures import Figure, outcome
from ..lab.host import Host
from ..lab.link import Link
from ..lab.postgres import Postgres, program
from ..lab.ssh import SSH_PORT, Shell, start_sshd
from ..lab.waiting import require, time_until
from ..scene import Scene
from ..setups import Setup
from .open_connections import PATIENCE

_POSTGRES_PORT = 5432
_ROWS = "create table rows as select n, repeat(md5(n::text), 8) from generate_series(1, 120000) n"


def programs(setup: Setup) -> Iterator[Figure]:
    scene = Scene(setup)
    postgres = Postgres(Path("postgres"))
    with scene.office:
        database = postgres.start()
    postgres.sql(_ROWS)
    direct = _Dump(scene.office, "direct")
    if direct.process.wait(60):
        raise RuntimeError("the direct dump failed")
    start_sshd(scene.office)

    laptop = scene.client(link=Link(rate=16)).host
    for relay, port in (("postgres", _POSTGRES_PORT), ("ssh", SSH_PORT)):
        scene.start_outlet(relay, port)
        scene.start_inlet(laptop, relay, port)
        laptop.await_port(port)
    shell = Shell(laptop, SSH_PORT)
    word = secrets.token_hex(8)
    if not shell.answers(f'word={word}; echo "set $word"', f"set {word}", PATIENCE):
        raise RuntimeError("the shell did not start")
    dump = _Dump(laptop, "relayed")

    require(lambda: dump.size > direct.size * 0.2, "the dump to begin")
    laptop.change_address()
    time_until(lambda: dump.size > direct.size * 0.5 or dump.has_ended, PATIENCE)
    if dump.process.poll() == 0:
        raise RuntimeError("the dump was over before the server was killed")
    for server in scene.servers:
        server.kill()
    time.sleep(3)
    for server in scene.servers:
        server.start()

    is_kept = shell.answers('echo "kept $word"', f"kept {word}", PATIENCE)
    time_until(lambda: dump.has_ended, 45)
    if dump.process.poll() != 0:
        seen = "failed" if dump.has_ended else "stalled"
    else:
        seen = "same hash" if dump.sha256() == direct.sha256() else "another hash"
    sys.stderr.write(f"{setup.name}: SHA-256 {dump.sha256()}, direct {direct.sha256()}\n")
    faults = "through a change of address and `kill -9` of the servers"
    yield outcome(f"`pg_dump` of {direct.size / 1e6:.0f} MB, {faults}", "same hash", seen)
    yield outcome(f"`ssh -tt`, {faults}", "state kept", "state kept" if is_kept else "lost")
    database.send_signal(signal.SIGQUIT)


class _Dump:
    def __init__(self, host: Host, name: str) -> None:
        self._file = Path(f"{name}.sql")
        self._file.touch()
        argv = (program("pg_dump"), "-h", "127.0.0.1", "-U", "postgres", "-f", self._file)
        self.process: subprocess.Popen[bytes] = host.start(f"pg_dump-{name}", *argv)

    @property
    def size(self) -> int:
        return self._file.stat().st_size

    @property
    def has_ended(self) -> bool:
        return self.process.poll() is not None

    def sha256(self) -> str:
        digest = hashlib.sha256()
        with self._file.open("rb") as lines:
            for line in lines:
                # These two lines hold a key that is random for each dump.
                if not line.startswith((b"\\restrict ", b"\\unrestrict ")):
                    digest.update(line)
        return digest.hexdigest()
