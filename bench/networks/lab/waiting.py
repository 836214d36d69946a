"""Waits for conditions, and runs work side by side."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def background(work: Callable[[], T]) -> Future[T]:
    """The thread is a daemon, because many of them wait on a socket for good."""
    outcome: Future[T] = Future()

    def settle() -> None:
        try:
            outcome.set_result(work())
        except (OSError, RuntimeError) as error:
            outcome.set_exception(error)

    threading.Thread(target=settle, daemon=True).start()
    return outcome


def time_until(holds: Callable[[], object], patience: float) -> float | None:
    """Returns the seconds that the condition took to hold, or None if it did not."""
    start = time.monotonic()
    while not holds():
        if time.monotonic() - start > patience:
            return None
        time.sleep(0.05)
    return time.monotonic() - start


def require(holds: Callable[[], object], what: str, patience: float = 30) -> None:
    if time_until(holds, patience) is None:
        raise TimeoutError(f"waited {patience} s for {what}")
