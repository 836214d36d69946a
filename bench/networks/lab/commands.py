"""Runs other programs."""

import subprocess
from pathlib import Path


def run(*argv: object) -> str:
    """Returns what the program prints, and raises its complaint if it fails."""
    words = [str(word) for word in argv]
    done = subprocess.run(
        words, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=90, check=False
    )
    if done.returncode:
        raise RuntimeError(f"{words[0]} failed: {done.stderr.strip()}")
    return done.stdout


def start(log: Path, *argv: object) -> subprocess.Popen[bytes]:
    words = [str(word) for word in argv]
    with log.open("ab") as file:
        return subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=file, stderr=file)


def ip(*commands: str) -> None:
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def sysctl(name: str, value: int) -> None:
    Path("/proc/sys", *name.split(".")).write_text(str(value))
