"""The servers that the pages take for granted, each at the port that the pages name."""

import json
import os
import shlex
import shutil
from typing import Any
from urllib.parse import urlsplit

from manual import REPOSITORY
from sandbox import Program, Sandbox


def strop(sandbox: Sandbox, command: str = "strop serve") -> None:
    ports = sandbox.ports
    ports.reserve(4000, 8080)
    listen, http = f"127.0.0.1:{ports[4000]}", f"127.0.0.1:{ports[8080]}"
    sandbox.start(command, STROP_LISTEN=listen, STROP_HTTP=http).wait_for("is running")


def relays(sandbox: Sandbox) -> dict[str, dict[str, Any]]:
    records = json.loads(sandbox.run("strop relay list --output json"))
    return {relay["name"]: relay for relay in records}


def postgres(sandbox: Sandbox) -> None:
    """Points `psql` at the PostgreSQL that scripts/docs-check has started."""
    url = urlsplit(os.environ["POSTGRES_URL"])
    assert url.port and url.username and url.password
    sandbox.ports[5432] = url.port
    sandbox.variables |= {
        "PGHOST": "127.0.0.1",
        "PGPORT": str(url.port),
        "PGUSER": url.username,
        "PGPASSWORD": url.password,
        "PGDATABASE": url.path[1:],
    }
    (sandbox.root / "bin/psql").symlink_to(f"{os.environ['POSTGRES_BIN']}/psql")


def http_api(sandbox: Sandbox, orders: str) -> None:
    (sandbox.folder / "orders").write_text(orders)
    sandbox.ports.reserve(3000)
    command = f"python3 -m http.server {sandbox.ports[3000]} --bind 127.0.0.1"
    sandbox.start(command).wait_for("Serving HTTP")


def sshd(sandbox: Sandbox, alias: str) -> Program:
    """It admits one new key, and `ssh` knows it only as `alias`."""
    folder = sandbox.folder
    sandbox.ports.reserve(22)
    sandbox.run("for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done")
    (folder / "known_hosts").write_text(f"{alias} {(folder / 'host.pub').read_text()}")
    (folder / "sshd_config").write_text(f"""
        ListenAddress 127.0.0.1:{sandbox.ports[22]}
        HostKey "{folder}/host"
        AuthorizedKeysFile "{folder}/user.pub"
        AuthenticationMethods publickey
        SetEnv "HOME={folder}"
        PermitUserRC no
        PidFile none
        # The temporary folder's parent is open to all.
        StrictModes no
    """)
    (folder / "ssh_config").write_text(f"""
        IdentityFile "{folder}/user"
        UserKnownHostsFile "{folder}/known_hosts"
        BatchMode yes
    """)
    # ssh ignores HOME, and would read the caller's own settings.
    sandbox.add_program("ssh", f'exec {shutil.which("ssh")} -F ssh_config "$@"')
    server = sandbox.start(f"{shutil.which('sshd')} -D -e -f sshd_config")
    server.wait_for("Server listening")
    return server


def kafka(sandbox: Sandbox, topic: str) -> None:
    source = shlex.quote(str(REPOSITORY / "tests/kafka/broker.c"))
    sandbox.run(f"cc {source} -lrdkafka -o broker")
    broker = sandbox.start(f"./broker {topic} 1 2>broker.log")
    broker.wait_for("\n")
    sandbox.ports[9092] = int(broker.output.rpartition(":")[2])
