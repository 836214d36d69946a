"""Runs shell commands in a temporary folder, with empty homes and none of the caller's settings."""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from manual import Fault
from ports import Ports

PATIENCE = 60

# The stock client's defaults name outside hosts. Port 1 on loopback refuses at once.
STOCK_SETTINGS = {
    "OCKAM_TELEMETRY_EXPORT": "false",
    "OCKAM_OPENTELEMETRY_EXPORT": "false",
    "OCKAM_DISABLE_UPGRADE_CHECK": "true",
    "OCKAM_OPENTELEMETRY_ENDPOINT": "http://127.0.0.1:1",
    "OCKAM_RENDEZVOUS_SERVER": "127.0.0.1:1",
    "OCKAM_CONTROLLER_ADDR": "/ip4/127.0.0.1/tcp/1",
    "OCKAM_AUTHENTICATOR_ENDPOINT": "http://127.0.0.1:1",
    "NO_COLOR": "true",
    "NO_INPUT": "true",
    # An unoptimised build overflows the usual stack.
    "RUST_MIN_STACK": "16777216",
}


def until(what: str, is_done: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not is_done():
        if time.monotonic() > deadline:
            raise Fault(f"waited {PATIENCE} s for {what}")
        time.sleep(0.1)


class Program:
    """A shell command, with stdout and stderr in one file."""

    def __init__(self, command: str, folder: Path, variables: dict[str, str], log: Path) -> None:
        self.command = command
        self._log = log
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                ["bash", "-e", "-o", "pipefail", "-c", command],
                cwd=folder,
                env=variables,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def finish(self, typed: str = "") -> int:
        try:
            self._process.communicate(typed.encode(), timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            raise Fault(f"`{self.command}` did not end in {PATIENCE} s") from None
        return self._process.returncode

    def wait_for(self, text: str) -> None:
        def has_printed() -> bool:
            has_ended = self._process.poll() is not None
            if has_ended and text not in self.output:
                raise Fault(f"`{self.command}` ended without printing {text!r}")
            return text in self.output

        until(f"`{self.command}` to print {text!r}", has_printed)

    def interrupt(self) -> None:
        """Presses Ctrl-C."""
        self._signal(signal.SIGINT)
        if status := self.finish():
            raise Fault(f"`{self.command}` ended with {status} at Ctrl-C")

    def kill(self) -> None:
        self._signal(signal.SIGKILL)
        self._process.wait()

    def _signal(self, number: int) -> None:
        # Once the process is reaped, its id may be another's.
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, number)


class Sandbox:
    def __init__(self) -> None:
        self._root = tempfile.TemporaryDirectory(prefix="strop-docs.")
        self._programs: list[Program] = []
        self.root = Path(self._root.name)
        self.folder = self._make("work")
        self.ports = Ports()
        self.variables = STOCK_SETTINGS | {
            "PATH": f"{self._make('bin')}:{os.environ['PATH']}",
            "TMPDIR": str(self._make("tmp")),
            "PYTHONUNBUFFERED": "1",
        }
        (self.root / "bin/strop").symlink_to(os.environ["STROP"])
        (self.root / "bin/ockam").symlink_to(os.environ["OCKAM"])

    def start(self, command: str, machine: str = "server", **variables: str) -> Program:
        """Machines have a home each, and share the working folder."""
        home = self._make(f"home-{machine}")
        variables |= self.variables | {"HOME": str(home), "OCKAM_HOME": str(home / ".ockam")}
        log = self.root / f"{len(self._programs)}.log"
        self._programs.append(Program(command, self.folder, variables, log))
        return self._programs[-1]

    def run(self, command: str, machine: str = "server", typed: str = "") -> str:
        program = self.start(command, machine)
        if status := program.finish(typed):
            raise Fault(f"`{command}` ended with {status}")
        return program.output

    def add_program(self, name: str, script: str) -> None:
        program = self.root / "bin" / name
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)

    def transcript(self) -> str:
        """Each command's last run, with the end of its output."""
        last = {program.command: program.output[-2000:] for program in self._programs}
        return "".join(f"$ {command}\n{output}\n" for command, output in last.items())

    def close(self) -> None:
        for program in reversed(self._programs):
            program.kill()
        self.ports.close()
        self._root.cleanup()

    def _make(self, name: str) -> Path:
        (self.root / name).mkdir(exist_ok=True)
        return self.root / name
