"""Objects with no name of the user's, which the daemon removes once nobody holds their tether."""
from __future__ import annotations

import fcntl
import os
import struct
from collections.abc import Callable
from multiprocessing import reduction
from pathlib import Path
from typing import Any, TypeVar

from ._handle import Handle
from .errors import NoDaemon, PermissionDenied

H = TypeVar("H", bound=Handle)

_MIB = 1 << 20


def _instance() -> Path:
    """The directory that the library would choose."""
    if named := os.environ.get("UNILOG_DIR"):
        return Path(named).absolute()
    state = os.environ.get("XDG_STATE_HOME") or Path(os.environ.get("HOME") or Path.home(), ".local/state")
    return Path(state, "unilog").absolute()


def _no_daemon(instance: Path) -> NoDaemon:
    return NoDaemon(f"unilog.mp needs a running daemon of this release, and none answers in {instance}; "
                    "start unilogd, or set UNILOG_DIR to the directory that it serves")


def _shared_memory() -> tuple[int, int]:
    """The bytes that are free, and all bytes."""
    space = os.statvfs("/dev/shm")
    if not space.f_blocks:
        return 1 << 40, 1 << 40  # it has no limit
    return space.f_bavail * space.f_frsize, space.f_blocks * space.f_frsize


def memory_is_scarce() -> bool:
    """Whether a growing backlog might soon leave no room for its own checkpoint."""
    free, total = _shared_memory()
    return free < min(total // 2, 1024 * _MIB)


def memory_can_spare(size: int) -> bool:
    """Whether a loan would leave room for logs. The budgets of several queues may add up to more than all."""
    free, total = _shared_memory()
    return free - size >= min(total // 8, 256 * _MIB)


def _sizes() -> dict[str, int]:
    """A program may have many queues, so each takes only a part of the shared memory that is free."""
    free, _ = _shared_memory()
    log_size = min(max(free // 32 // _MIB, 1), 16) * _MIB
    return dict(log_size=log_size, retain=0, max_clients=min(log_size // 4096, 1024),
                max_bytes=min(max(free // 4, _MIB), 1024 * _MIB))


class Tether:
    """A descriptor with a shared lock on the byte that an object's name gives.

    A forked child inherits it, and it pickles for a child that is being spawned. So the lock is held without
    a gap, from before the object is made until its last user has gone.
    """

    def __init__(self, instance: Path, name: str, descriptor: int) -> None:
        self.instance = instance
        self.name = name
        self._descriptor = descriptor

    @classmethod
    def new(cls) -> Tether:
        instance = _instance()
        byte = int.from_bytes(os.urandom(8), "little") >> 4
        try:
            tether = cls(instance, f"tmp~{byte:015x}", os.open(instance / "temporary.lock", os.O_RDONLY))
        except (FileNotFoundError, NotADirectoryError):
            raise _no_daemon(instance) from None
        except PermissionError:
            raise PermissionDenied(f"this user may not make objects in {instance}; join the group that its "
                                   "daemon serves, or set UNILOG_DIR to an instance of your own") from None
        lock = struct.pack("hhqqi4x", fcntl.F_RDLCK, os.SEEK_SET, byte, 1, 0)
        fcntl.fcntl(tether._descriptor, fcntl.F_OFD_SETLK, lock)
        return tether

    def create(self, kind: Callable[..., H], **options: Any) -> H:
        try:
            return kind(self.name, dir=self.instance, **_sizes(), **options)
        except NoDaemon as error:
            raise _no_daemon(self.instance) from error

    def open(self, kind: Callable[..., H]) -> H:
        return kind(self.name, dir=self.instance, create=False)

    def files(self) -> Path:
        """A directory that goes with the object."""
        return self.instance / "objects" / self.name / "files"

    def __reduce__(self) -> tuple[Any, ...]:
        return _inherit, (self.instance, self.name, reduction.DupFd(self._descriptor))

    def __del__(self, close: Callable[[int], None] = os.close) -> None:
        close(self._descriptor)


def _inherit(instance: Path, name: str, passed: Any) -> Tether:
    descriptor = passed.detach()
    os.set_inheritable(descriptor, False)
    return Tether(instance, name, descriptor)
