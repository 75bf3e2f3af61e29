"""Lengths of time, as callers give them and as the library takes them."""
from __future__ import annotations

import math
import time
from collections.abc import Iterator
from datetime import timedelta

from .errors import InvalidArgument

Duration = float | timedelta  # a number is in seconds

# A long wait comes back this often, so that signal handlers run between two calls and it sees another
# thread's `close`.
_SLICE_SECONDS = 0.1


def seconds(duration: Duration) -> float:
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    if not hasattr(duration, "__float__"):
        raise TypeError(f"a time must be a number of seconds or a timedelta, not {duration!r}")
    return duration


def milliseconds(duration: Duration) -> int:
    """Rounded up, so that a short time does not become none."""
    if math.isinf(length := seconds(duration)):
        raise OverflowError("this time cannot be infinite; give one of at most 100 years")
    return math.ceil(round(length * 1000, 6))


def timeout_seconds(timeout: Duration | None) -> float:
    if timeout is None:
        return math.inf
    if not (length := seconds(timeout)) >= 0:
        raise InvalidArgument(f"a timeout must be None, or 0 seconds or more, not {timeout!r}")
    return length


def nanoseconds(timeout: Duration | None) -> int:
    return int(min(timeout_seconds(timeout) * 1e9, 2**63))


def deadline_after(timeout: Duration | None) -> float:
    return time.monotonic() + timeout_seconds(timeout)


def slices_until(deadline: float) -> Iterator[int]:
    """The nanoseconds for each part of a wait. There is at least one."""
    while (left := deadline - time.monotonic()) > _SLICE_SECONDS:
        yield int(_SLICE_SECONDS * 1e9)
    yield math.ceil(max(left, 0) * 1e9)
