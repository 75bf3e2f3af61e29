"""The options for opening an object, as the extension takes them."""
from __future__ import annotations

import operator
import os

from ._times import Duration, nanoseconds
from .errors import InvalidArgument

NativeOptions = tuple[int, bytes, int, int, int, int, int, int, int]

# As they are numbered in unilog.h.
DURABILITIES = ("memory", "async", "sync")
_OPEN_EXISTING = 1
_ACCESS_FLAGS = {"replica": 16, "shared": 32, "read_only": 2, "remote": 4}


def _setting(name: str, value: int | None, bits: int) -> int:
    if value is not None and not 0 < operator.index(value) < 2**bits:
        raise InvalidArgument(f"{name} must be None, or from 1 to {2**bits - 1}, not {value}")
    return value or 0


def native_options(*, dir: str | os.PathLike[str] | None, timeout: Duration | None, access: str | None = None,
                   create: bool = True, durability: str = "memory", log_size: int | None = None,
                   max_clients: int | None = None, mode: int | None = None, retain: int | None = None,
                   max_bytes: int | None = None) -> NativeOptions:
    if access is not None and access not in _ACCESS_FLAGS:
        raise InvalidArgument(f"access must be None or one of {', '.join(_ACCESS_FLAGS)}, not {access!r}")
    if durability not in DURABILITIES:
        raise InvalidArgument(f"durability must be one of {', '.join(DURABILITIES)}, not {durability!r}")
    flags = (0 if access is None else _ACCESS_FLAGS[access]) | (0 if create else _OPEN_EXISTING)
    # To the library 0 means the default, so the least timeout and the least history are 1.
    return (flags, os.fsencode(dir or ""), max(1, nanoseconds(timeout)), _setting("log_size", log_size, 64),
            _setting("retain", 1 if retain == 0 else retain, 64), _setting("max_clients", max_clients, 32),
            _setting("mode", mode, 32), DURABILITIES.index(durability), _setting("max_bytes", max_bytes, 64))
