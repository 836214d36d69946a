"""The program behind `bench/run networks`, which prepares its environment."""

import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from .catalog import PHASES
from .lab.commands import ip
from .lab.link import build_wire
from .lab.postgres import Postgres
from .options import Options, parse_options
from .report import print_report
from .runner import Trial, run_phase


def main() -> int:
    options = parse_options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # PostgreSQL runs as another user, to whom root's own TMPDIR may be closed.
    folder = Path(tempfile.mkdtemp(prefix="strop-networks.", dir="/tmp"))
    folder.chmod(0o711)
    try:
        return 0 if _measure(options, folder) else 1
    except KeyboardInterrupt:
        return 130
    finally:
        if options.logs:
            _copy_logs(folder, options.logs)
        shutil.rmtree(folder, ignore_errors=True)


def _measure(options: Options, folder: Path) -> bool:
    _isolate_environment(folder)
    build_wire(folder)
    trials = [
        Trial(case, setup, folder)
        for case in options.cases
        for setup in options.setups
        if setup.servers >= case.least_servers
    ]
    postgres = None
    if any(trial.setup.servers > 1 for trial in trials):
        ip("link set lo up")
        postgres = Postgres(folder / "postgres").start()
    phases = []
    try:
        for phase in PHASES:
            if members := [trial for trial in trials if trial.case.phase == phase]:
                phases.append(run_phase(phase, members))
                print(phases[-1], file=sys.stderr)
    finally:
        if postgres:
            postgres.send_signal(signal.SIGQUIT)
            postgres.wait()
    return print_report(trials, options.setups, phases)


def _isolate_environment(folder: Path) -> None:
    """The caller's settings for Strop, PostgreSQL and proxies would change what is measured."""
    for name in list(os.environ):
        is_setting = name.startswith(("STROP_", "PG")) and name != "STROP_LOG"
        if is_setting or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ.update(HOME=str(folder), NO_COLOR="true")


def _copy_logs(folder: Path, destination: Path) -> None:
    for log in [*folder.glob("*.log"), *folder.glob("*/*.log")]:
        copy = destination / log.relative_to(folder)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(log, copy)


if __name__ == "__main__":
    if os.getpid() != 1:
        sys.exit("Run `bench/run networks`, which gives this program namespaces of its own.")
    sys.exit(main())
