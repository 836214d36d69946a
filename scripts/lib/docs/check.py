"""The program behind scripts/docs-check, which prepares its environment."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

from links import check_links
from manual import Fault, Snippet, snippets
from pages import SCENARIOS, Scenario
from reader import Reader
from sandbox import Sandbox


def main(wanted: list[str]) -> int:
    parts = dict(_parts())
    if unknown := set(wanted) - set(parts):
        sys.exit(f"no part is named {', '.join(unknown)}; there are {', '.join(parts)}")
    status = 0
    for name in wanted or parts:
        began = time.monotonic()
        try:
            parts[name]()
            print(f"ok      {name} ({time.monotonic() - began:.1f} s)", flush=True)
        except Fault as fault:
            print(f"{fault}\nFAILED  {name}", flush=True)
            status = 1
    return status


def _parts() -> Iterator[tuple[str, Callable[[], None]]]:
    yield "links", check_links
    for page, scenarios in SCENARIOS.items():
        sections: dict[str | None, list[Snippet]] = {section: [] for section in scenarios}
        for snippet in snippets(page):
            section = snippet.section if snippet.section in scenarios else None
            if section not in scenarios:
                sys.exit(f"{snippet.place}: pages.py has no scenario for '{snippet.section}'")
            sections[section].append(snippet)
        for section, scenario in scenarios.items():
            yield scenario.__name__, partial(_follow, scenario, sections[section])


def _follow(scenario: Scenario, section: list[Snippet]) -> None:
    with closing(Sandbox()) as sandbox:
        page = Reader(section, sandbox)
        try:
            scenario(page)
            page.finish()
        except Fault as fault:
            raise Fault(f"{sandbox.transcript()}{page.place}: {fault}") from None


if __name__ == "__main__":
    # So that a sandbox's programs end too.
    for number in signal.SIGHUP, signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.default_int_handler)
    sys.exit(main(sys.argv[1:]))
