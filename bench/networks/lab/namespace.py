"""Network namespaces that a thread can enter."""

import ctypes
import functools
import os
import threading

from .commands import ip, sysctl

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


class Namespace:
    """`with` puts the calling thread inside. Sockets and processes stay where they were made."""

    def __init__(self, new: bool = True) -> None:
        self._outer = threading.local()
        outer = _current()
        if new:
            _succeed(_libc.unshare(_CLONE_NEWNET))
        self._file = _current()
        self.path = f"/proc/{os.getpid()}/fd/{self._file}"
        ip("link set lo up")
        _return_to(outer)

    def __enter__(self) -> None:
        vars(self._outer).setdefault("stack", []).append(_current())
        _succeed(_libc.setns(self._file, _CLONE_NEWNET))

    def __exit__(self, *_: object) -> None:
        _return_to(self._outer.stack.pop())


@functools.cache
def router() -> Namespace:
    """The namespace in which this process began. Every link ends there."""
    sysctl("net.ipv4.ip_forward", 1)
    return Namespace(new=False)


def _current() -> int:
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


def _return_to(namespace: int) -> None:
    _succeed(_libc.setns(namespace, _CLONE_NEWNET))
    os.close(namespace)


def _succeed(result: int) -> None:
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
