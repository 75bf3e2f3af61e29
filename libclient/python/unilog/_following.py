"""Following an object without a slot."""
from __future__ import annotations

import operator
import os
from typing import Any, ClassVar, NamedTuple, TypeVar

from . import _native
from ._awaiting import Awaiter
from ._options import native_options
from ._times import Duration, deadline_after, slices_until
from .errors import InvalidArgument

W = TypeVar("W", bound="Watch")
F = TypeVar("F", bound="Subscriber")

_NO_POSITION = 2**64 - 1


class Watch:
    """A descriptor for select, poll and epoll that says when an object has changed. It is for one thread."""

    def __init__(self, name: str, *, dir: str | os.PathLike[str] | None = None,
                 timeout: Duration | None = 30) -> None:
        """Opens an existing object of any type. `dir` and `timeout` are those of Handle."""
        self._watch = _native.watch(name, native_options(dir=dir, timeout=timeout))
        self.name = name

    def fileno(self) -> int:
        """Readable at first, and then from the first entry after a `reset`, or when the object ends.

        Do not read or close it. A forked child that asks gets one of its own.
        """
        return self._watch.fileno()

    def reset(self) -> None:
        """Makes the descriptor quiet. Call this first and look at the object afterwards, to miss no change.

        It raises Closed if the object was removed or replaced.
        """
        self._watch.reset()

    def close(self) -> None:
        self._watch.close()

    def __enter__(self: W) -> W:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Entry(NamedTuple):
    position: int
    client: int  # the writer's slot
    time: float | None  # seconds since 1970, if the writer logged its clock
    decides: int | None  # for the outcome that counts: the position of its invocation
    calls: tuple[tuple[str, tuple[Any, ...]], ...]  # methods with their arguments, or an outcome's response


class Subscriber:
    """Every entry of an object's log, in order. `for` and `async for` never end. It is for one thread."""
    _TEXT: ClassVar[bool] = True

    def __init__(self, name: str, start: int | None = None, *, type: str | None = None,
                 dir: str | os.PathLike[str] | None = None, timeout: Duration | None = 30) -> None:
        """Starts at the position `start`, or else with the next write.

        With `type`, a missing object is created. `dir` and `timeout` are those of Handle.
        """
        if start is not None and not 0 <= operator.index(start) < _NO_POSITION:
            raise InvalidArgument(f"start must be None, or a position from 0 on, not {start}")
        # The watch for `next_async` opens later, when the environment or the working directory may differ.
        dir = dir or os.environ.get("UNILOG_DIR")
        options = native_options(dir=dir and os.path.abspath(dir), timeout=timeout)
        self._subscriber = _native.subscribe(name, type, self._TEXT, options,
                                             _NO_POSITION if start is None else operator.index(start))
        self._awaiter = Awaiter(name, options)
        self.name = name

    def _next_within(self, nanoseconds: int = 0) -> Entry | None:
        fields = self._subscriber.next(nanoseconds)
        return None if fields is None else Entry(*fields)

    def next(self, timeout: Duration | None = 0) -> Entry | None:
        """None if no entry comes within `timeout`. With None as the timeout, it waits for ever.

        It raises Gap where entries are no longer kept. `position` is then past them, and it can go on.
        """
        deadline = deadline_after(timeout)
        if (entry := self._next_within()) is None and timeout != 0:
            for nanoseconds in slices_until(deadline):
                if (entry := self._next_within(nanoseconds)) is not None:
                    break
        return entry

    async def next_async(self, timeout: Duration | None = None) -> Entry | None:
        """As `next`, but by default it waits for ever. If it is cancelled, it takes no entry."""
        return await self._awaiter.until(self._next_within, timeout, "entry")

    def position(self) -> int:
        """The position of the entry that comes next."""
        return self._subscriber.position()

    def close(self) -> None:
        """Any thread may call this. A `next` that is waiting raises Closed."""
        self._subscriber.close()
        self._awaiter.close()

    def __iter__(self: F) -> F:
        return self

    def __next__(self) -> Entry:
        entry = self.next(None)
        assert entry is not None
        return entry

    def __aiter__(self: F) -> F:
        return self

    async def __anext__(self) -> Entry:
        entry = await self.next_async()
        assert entry is not None
        return entry

    def __enter__(self: F) -> F:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class BytesSubscriber(Subscriber):
    """A Subscriber that gives strings as `bytes`."""
    _TEXT = False
