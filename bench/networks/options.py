"""The command line. As a program it only checks it, so that a mistake shows before the build."""

import argparse
import textwrap
from pathlib import Path
from typing import NamedTuple

from .catalog import CASES, Case
from .setups import DIRECT, SETUPS, Setup


class Options(NamedTuple):
    cases: list[Case]
    setups: list[Setup]
    logs: Path | None


def parse_options() -> Options:
    parser = argparse.ArgumentParser(
        prog="bench/run networks",
        description="Measures Strop beside direct TCP on links with delay, a rate, loss and faults."
        "\nIt needs root. It measures $STROP, or else a release build.",
        epilog=textwrap.fill(f"cases: {', '.join(CASES)}", break_on_hyphens=False),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help="a name, or its first words, such as beside-1m"
    )
    parser.add_argument("--transport", choices=("tcp", "websocket"), help="only this transport")
    parser.add_argument("--servers", type=int, choices=(1, 2), help="only this many servers")
    parser.add_argument("--logs", type=Path, metavar="DIR", help="keep each trial's logs here")
    given = parser.parse_intermixed_args()

    setups = [DIRECT] + [
        setup
        for setup in SETUPS
        if setup.servers
        and given.transport in (None, setup.transport)
        and given.servers in (None, setup.servers)
    ]
    most_servers = max(setup.servers for setup in setups)
    possible = [case for case in CASES.values() if case.least_servers <= most_servers]
    for words in given.cases:
        if not any(_is_named(case, words) for case in CASES.values()):
            parser.error(f"no case is named {words}; --help lists them")
        if not any(_is_named(case, words) for case in possible):
            parser.error(f"{words} needs two servers")
    chosen = [case for case in possible if any(_is_named(case, words) for words in given.cases)]
    return Options(chosen or possible, setups, given.logs)


def _is_named(case: Case, words: str) -> bool:
    return f"{case.name}-".startswith(f"{words}-")


if __name__ == "__main__":
    parse_options()
