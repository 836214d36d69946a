"""An SSH server, and an interactive shell on it."""

import os
import shutil
import subprocess
from pathlib import Path

from .commands import run
from .host import Host
from .waiting import time_until

SSH_PORT = 22


def start_sshd(host: Host) -> None:
    key = Path("ssh-key").absolute()
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
    # sshd needs /run/sshd. This process has its own mounts, so the machine's /run stays as it is.
    run("mount", "-t", "tmpfs", "none", "/run")
    Path("/run/sshd").mkdir()
    host.start(
        "sshd",
        *(shutil.which("sshd"), "-De", "-f", os.devnull, "-h", key, "-oListenAddress=127.0.0.1"),
        *(f"-oAuthorizedKeysFile={key}.pub", "-oStrictModes=no", "-oPidFile=none"),
    )
    host.await_port(SSH_PORT)


class Shell:
    """`ssh -tt` to a local port of the host."""

    def __init__(self, host: Host, port: int) -> None:
        self._screen = Path("shell.log")
        argv = [
            *("ssh", "-tt", "-F", os.devnull, "-i", "ssh-key", "-p", str(port)),
            *("-oBatchMode=yes", "-oIdentityAgent=none", "-oUserKnownHostsFile=ssh-hosts"),
            *("-oStrictHostKeyChecking=accept-new", "127.0.0.1"),
            "HISTFILE= exec bash --norc --noprofile",
        ]
        with host, self._screen.open("wb") as screen:
            self._ssh = subprocess.Popen(
                argv, bufsize=0, stdin=subprocess.PIPE, stdout=screen, stderr=screen
            )

    def answers(self, command: str, expected: str, patience: float) -> bool:
        """The terminal echoes the command, so `expected` must not be a part of it."""
        assert self._ssh.stdin and expected not in command
        try:
            self._ssh.stdin.write(f"{command}\n".encode())
        except BrokenPipeError:
            return False

        def is_shown() -> bool:
            return expected.encode() in self._screen.read_bytes()

        time_until(lambda: is_shown() or self._ssh.poll() is not None, patience)
        return is_shown()
