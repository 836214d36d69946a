"""Checks that relative links lead somewhere, and that the README leads to every page."""

import subprocess
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

from manual import REPOSITORY, Fault, anchors, links


def check_links() -> None:
    if faults := list(_faults()):
        raise Fault("\n".join(faults))


def _faults() -> Iterator[str]:
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", "*.md"]
    names = subprocess.check_output(command, cwd=REPOSITORY, text=True).split("\0")[:-1]
    in_readme: set[Path] = set()
    for name in names:
        file = REPOSITORY / name
        for line, link in links(file):
            url = urlsplit(link)
            if url.scheme or url.netloc:
                continue
            target = (file.parent / unquote(url.path)).resolve() if url.path else file
            if name == "README.md":
                in_readme.add(target)
            if not target.is_relative_to(REPOSITORY) or not target.exists():
                yield f"{name}:{line}: {link} leads to no file"
            elif url.fragment and (
                target.suffix != ".md" or unquote(url.fragment) not in anchors(target)
            ):
                yield f"{name}:{line}: {link} leads to no heading"
    for page in sorted(set(REPOSITORY.glob("docs/*.md")) - in_readme):
        yield f"README.md does not link to docs/{page.name}"
