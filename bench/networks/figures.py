"""What a trial measures, and the bounds that it must keep."""

import math
from typing import NamedTuple


class Bound(NamedTuple):
    """With `is_relative`, the limits are multiples of what direct TCP gets."""

    text: str
    least: float = -math.inf
    most: float = math.inf
    is_relative: bool = False

    def holds(self, value: float | None, direct: float | None) -> bool:
        if value is None:
            return False
        if self.is_relative:
            return bool(direct) and self.least <= value / (direct or 1) <= self.most
        return self.least <= value <= self.most


def within(seconds: float) -> Bound:
    return Bound(f"≤ {seconds:g} s", most=seconds)


def at_most_times_direct(factor: float) -> Bound:
    return Bound(f"≤ {factor:g}× direct", most=factor, is_relative=True)


def at_least_of_direct(share: float) -> Bound:
    return Bound(f"≥ {share:.0%} of direct", least=share, is_relative=True)


class Figure(NamedTuple):
    """One cell of the table. Without a value it misses any bound, and `text` says why."""

    row: str
    bound: Bound
    value: float | None
    text: str


def duration(row: str, bound: Bound, seconds: float, failure: str | None = None) -> Figure:
    if failure or math.isinf(seconds):
        return Figure(row, bound, None, failure or "no answer")
    return Figure(row, bound, seconds, f"{seconds:.2f} s")


def throughput(row: str, bound: Bound, mbits: float, failure: str | None) -> Figure:
    if failure or not mbits:
        return Figure(row, bound, None, failure or "stalled")
    return Figure(row, bound, mbits, rate_text(mbits))


def outcome(row: str, expected: str, seen: str) -> Figure:
    return Figure(row, Bound(expected, least=1), float(seen == expected), seen)


def rate_text(mbits: float) -> str:
    return f"{mbits:.3g} Mbit/s" if mbits >= 1 else f"{mbits * 1000:.0f} kbit/s"
