"""Reads a Markdown file's code, links and headings."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt
from markdown_it.token import Token

REPOSITORY = Path(__file__).resolve().parents[3]


class Fault(Exception):
    """The manual and the product disagree."""


@dataclass(frozen=True)
class Snippet:
    """One command of an `sh` block, or the whole of any other block."""

    place: str
    section: str
    language: str
    text: str


def snippets(page: str) -> Iterator[Snippet]:
    section, previous = "", ""
    for token in _tokens(REPOSITORY / page):
        if previous == "h2" and token.type == "inline":
            section = token.content
        previous = token.tag if token.type == "heading_open" else ""
        if token.type not in ("fence", "code_block"):
            continue
        if token.info != "sh":
            yield Snippet(f"{page}:{_line(token)}", section, token.info, token.content)
            continue
        for command in re.finditer(r"^ *[^#\s](?:\\\n|.)*", token.content, re.MULTILINE):
            line = _line(token) + 1 + token.content.count("\n", 0, command.start())
            yield Snippet(f"{page}:{line}", section, "sh", command[0].strip())


def links(file: Path) -> Iterator[tuple[int, str]]:
    """The target of each link and image, with the first line of its paragraph or row."""
    for token in _tokens(file):
        for child in token.children or []:
            if child.type in ("link_open", "image"):
                yield _line(token), str(child.attrs.get("href", child.attrs.get("src")))


def anchors(file: Path) -> Iterator[str]:
    """The names that GitHub gives to the headings."""
    seen: Counter[str] = Counter()
    for opening, heading in pairwise(_tokens(file)):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children or [])
            name = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
            yield f"{name}-{seen[name]}" if seen[name] else name
            seen[name] += 1


def _tokens(file: Path) -> list[Token]:
    return MarkdownIt().enable("table").parse(file.read_text(encoding="utf-8"))


def _line(token: Token) -> int:
    return token.map[0] + 1 if token.map else 0
