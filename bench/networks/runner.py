"""Runs trials side by side, and gathers what they print."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

from .catalog import Case, Phase
from .figures import Bound, Figure
from .setups import Setup

_ISOLATED = ("unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child")
_LONGEST_TRIAL = 200
# Starting is the busiest part of a trial, so starts are spread out.
_BETWEEN_STARTS = 0.6


class Trial:
    """One case in one set-up."""

    def __init__(self, case: Case, setup: Setup, parent: Path) -> None:
        self.case = case
        self.setup = setup
        self.name = f"{case.name}.{setup.name}"
        self.figures: list[Figure] = []
        self.error: str | None = None
        self.lateness: str | None = None
        self._folder = parent / self.name
        self._lines_read = 0

    def start(self) -> None:
        self._folder.mkdir()
        self._deadline = time.monotonic() + _LONGEST_TRIAL
        argv = [sys.executable, "-m", f"{__package__}.trial", self.case.name, self.setup.name]
        with (self._folder / "figures.log").open("w") as output:
            self._process = subprocess.Popen(
                [*_ISOLATED, *argv], cwd=self._folder, stdin=subprocess.DEVNULL, stdout=output
            )

    def poll(self) -> bool:
        """Takes in what the trial has printed. Returns whether it is still running."""
        if time.monotonic() > self._deadline:
            self._fail(f"not over after {_LONGEST_TRIAL} s")
            self.kill()
        status = self._process.poll()
        lines = (self._folder / "figures.log").read_text().split("\n")[:-1]
        for line in lines[self._lines_read :]:
            self._take(line)
        self._lines_read = len(lines)
        if status is None:
            return True
        if not self.error and (status or not self.figures):
            self._fail(f"ended with status {status} and {len(self.figures)} figures")
        self._keep_only_logs()
        return False

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def _take(self, line: str) -> None:
        match json.loads(line):
            case {"figure": [row, bound, value, text]}:
                self.figures.append(Figure(row, Bound(*bound), value, text))
                self._say(f"{row}: {text}")
            case {"error": error}:
                self._fail(error)
            case {"lateness": lateness}:
                self.lateness = lateness
                self._say(lateness)

    def _fail(self, error: str) -> None:
        self.error = error
        self._say(f"failed: {error}")

    def _say(self, text: str) -> None:
        print(f"{self.name}: {text}", file=sys.stderr)

    def _keep_only_logs(self) -> None:
        for path in self._folder.iterdir():
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            elif path.suffix != ".log":
                path.unlink()


def run_phase(phase: Phase, trials: list[Trial]) -> str:
    """Returns a sentence on how long it took, and how busy the machine was."""
    start = time.monotonic()
    idle_before, all_before = _cpu_ticks()
    waiting = list(trials)
    running: list[Trial] = []
    try:
        while waiting or running:
            if waiting and len(running) < phase.width:
                waiting[0].start()
                running.append(waiting.pop(0))
            time.sleep(_BETWEEN_STARTS)
            running = [trial for trial in running if trial.poll()]
    finally:
        for trial in running:
            trial.kill()
    idle_after, all_after = _cpu_ticks()
    busy = 1 - (idle_after - idle_before) / (all_after - all_before)
    seconds = time.monotonic() - start
    return (
        f"{len(trials)} trials of {phase.name} took {seconds:.0f} s, with the CPU {busy:.0%} busy."
    )


def _cpu_ticks() -> tuple[int, int]:
    """The ticks in which the cores were idle, and all ticks."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[3] + ticks[4], sum(ticks)
