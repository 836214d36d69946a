"""Judges the figures, and prints them as Markdown."""

import os
import platform
import re
from itertools import groupby
from pathlib import Path

from .figures import Bound
from .runner import Trial
from .setups import DIRECT, Setup

_MISSED = "**missed**"


def print_report(trials: list[Trial], setups: list[Setup], phases: list[str]) -> bool:
    """Returns whether every trial ran to its end, and every figure of Strop kept its bound."""
    rows = []
    for _, group in groupby(trials, lambda trial: trial.case.name):
        rows += _rows({trial.setup: trial for trial in group}, setups)
    misses = sum(cell.endswith(_MISSED) for row in rows for cell in row)
    failures = [trial for trial in trials if trial.error]

    print(f"{_hardware()}. CUBIC, and 25 ms on each leg unless the row says otherwise.\n")
    header = ["Case", "Bound", *(setup.title for setup in setups)]
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print("\nA dash marks a set-up in which the case has no meaning.")
    print(f"Figures that miss their bound: {misses}. Trials that failed: {len(failures)}.")
    _print_list("Phases", phases)
    _print_list("Failed", [f"{trial.name}: {trial.error}" for trial in failures])
    late = [f"{trial.name}: {trial.lateness}" for trial in trials if trial.lateness]
    _print_list("Disturbed by a busy CPU", late)
    return not misses and not failures


def _rows(trials: dict[Setup, Trial], setups: list[Setup]) -> list[list[str]]:
    bounds = {figure.row: figure.bound for trial in trials.values() for figure in trial.figures}
    if not bounds:
        bounds = {next(iter(trials.values())).case.name: Bound("")}
    return [
        [row, bound.text, *(_cell(row, setup, trials) for setup in setups)]
        for row, bound in bounds.items()
    ]


def _cell(row: str, setup: Setup, trials: dict[Setup, Trial]) -> str:
    if setup not in trials:
        return "–"
    figures = {each: f for each, trial in trials.items() for f in trial.figures if f.row == row}
    if setup not in figures:
        return "**failed**"
    figure = figures[setup]
    direct = figures[DIRECT].value if DIRECT in figures else None
    if setup == DIRECT or figure.bound.holds(figure.value, direct):
        return figure.text
    return f"{figure.text} {_MISSED}"


def _print_list(title: str, items: list[str]) -> None:
    if items:
        print(f"\n{title}:\n")
    for item in items:
        print(f"- {item}")


def _hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = len(os.sched_getaffinity(0))
    return (
        f"{cores} cores of {model[1] if model else platform.machine()}, Linux {platform.release()}"
    )
