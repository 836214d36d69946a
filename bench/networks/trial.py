"""Measures one case in one set-up, and prints a line of JSON for each figure.

Each trial is a process, so that no other shares its interpreter's lock. It is the first process of
its own namespaces, so that no packet leaves it and no program outlives it.
"""

import json
import os
import sys
import traceback

from .catalog import CASES
from .lab.link import Link
from .setups import SETUPS

# Fewer late packets than this move neither a median nor a rate.
_DISTURBING_SHARE = 0.02


def main(case: str, setup_name: str) -> None:
    setup = next(setup for setup in SETUPS if setup.name == setup_name)
    try:
        for figure in CASES[case].measure(setup):
            _emit(figure=figure)
    except Exception as error:  # noqa: BLE001
        with open("trial.log", "a") as log:
            traceback.print_exc(file=log)
        _emit(error=" ".join(f"{type(error).__name__}: {error}".split()))
    links = [link.lateness() for link in Link.plugged]
    share = sum(link.late_packets for link in links) / max(1, sum(link.packets for link in links))
    if share > _DISTURBING_SHARE:
        most = max(link.most_seconds for link in links)
        _emit(lateness=f"{share:.0%} of packets were late, by up to {most * 1000:.0f} ms")


def _emit(**message: object) -> None:
    print(json.dumps(message), flush=True)


if __name__ == "__main__":
    if os.getpid() != 1:
        sys.exit("A trial changes its network, so only `bench/run networks` may start it.")
    main(*sys.argv[1:])
