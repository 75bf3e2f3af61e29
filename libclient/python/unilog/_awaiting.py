"""Waits for asyncio, which a cancellation ends with no effect.

A task sleeps until a watch says that the object has changed. It then makes an attempt, which is a call that
does not wait, on the loop's own thread. Nothing is awaited between an attempt that succeeds and the return.

asyncio takes long to import, so only a program that awaits something imports it here.
"""
from __future__ import annotations

import contextlib
import math
import os
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, TypeVar

from . import _native
from ._options import NativeOptions
from ._times import Duration, deadline_after
from .errors import Closed, Error

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop, Future

T = TypeVar("T")

_FIRST_PAUSE = 0.001
_LONGEST_PAUSE = 0.1


class _Sleeper:
    __slots__ = ("future",)
    future: Future[None]

    def wake(self) -> None:
        if not self.future.done():
            self.future.set_result(None)


class _Room:
    """The tasks of one loop that wait for one object, and their watch.

    Tasks that want the same thing stand in a line. A change wakes only the first of each line, and a task
    that leaves the front wakes the next. So one value does not wake a thousand tasks.
    """

    def __init__(self, loop: AbstractEventLoop, name: str, options: NativeOptions) -> None:
        self.loop = loop
        self.pid = os.getpid()
        self.lines: dict[Hashable, OrderedDict[_Sleeper, None]] = {}
        self._target = name, options
        self._watch: _native.Watch | None = None
        self._fd: int | None = None  # while the loop listens

    def enter(self, want: Hashable, sleeper: _Sleeper) -> None:
        self.lines.setdefault(want, OrderedDict())[sleeper] = None

    def leave(self, want: Hashable, sleeper: _Sleeper) -> None:
        # A forked child that collects its parent's tasks shares the parent's epoll, and must not change it.
        if self.pid != os.getpid() or self.loop.is_closed():
            return
        line = self.lines[want]
        was_first = next(iter(line)) is sleeper
        del line[sleeper]
        if not line:
            del self.lines[want]
        elif was_first:
            next(iter(line)).wake()
        if not self.lines:
            self._stop_listening()

    def listen(self) -> None:
        """No change since the last attempt is missed, because only `_on_change` makes the watch quiet."""
        if self._fd is None:
            self._watch = self._watch or _native.watch(*self._target)
            fd = self._watch.fileno()
            self.loop.add_reader(fd, self._on_change, self._watch)
            self._fd = fd

    def wake_first(self) -> None:
        for line in list(self.lines.values()):
            next(iter(line)).wake()

    def _stop_listening(self) -> None:
        if self._fd is not None:
            self.loop.remove_reader(self._fd)
            self._fd = None

    def _on_change(self, watch: _native.Watch) -> None:
        try:
            watch.reset()
        except Error as error:
            self._stop_listening()
            self._watch = None
            # A handle follows an object that was replaced, and a watch does not, so that takes a new one.
            if not isinstance(error, Closed):
                for sleeper in [sleeper for line in self.lines.values() for sleeper in line]:
                    if not sleeper.future.done():
                        sleeper.future.set_exception(type(error)(*error.args))
        self.wake_first()


class Awaiter:
    """Serves the tasks that wait on one handle, in any number of loops."""

    def __init__(self, name: str, options: NativeOptions) -> None:
        self._target = name, options
        self._rooms: dict[AbstractEventLoop, _Room] = {}
        self._closed = False

    async def until(self, attempt: Callable[[], T | None], timeout: Duration | None, want: Hashable, *,
                    poll: bool = False) -> T | None:
        """Returns the first result of `attempt` that is not None, or None if the time runs out.

        Tasks with an equal `want` take turns, so one waits at least as long as those before it. `poll` is for
        room in the log or in shared memory, which can come without a new entry.
        """
        deadline = deadline_after(timeout)
        if (result := attempt()) is not None or time.monotonic() >= deadline:
            return result
        room, sleeper, pause = self._room(), _Sleeper(), _FIRST_PAUSE if poll else math.inf
        sleeper.future = room.loop.create_future()
        room.enter(want, sleeper)
        try:
            while not self._closed:
                room.listen()
                first = next(iter(room.lines[want])) is sleeper
                delay = min(deadline - time.monotonic(), pause if first else math.inf)
                timer = room.loop.call_later(delay, sleeper.wake) if delay < math.inf else None
                try:
                    await sleeper.future
                finally:
                    if timer is not None:
                        timer.cancel()
                if (result := attempt()) is not None or time.monotonic() >= deadline:
                    return result
                sleeper.future = room.loop.create_future()
                if poll:
                    pause = min(2 * pause, _LONGEST_PAUSE)
            return attempt()  # which raises Closed
        finally:
            room.leave(want, sleeper)

    def close(self) -> None:
        """Wakes the tasks of every loop. Their attempts must raise by now."""
        self._closed = True
        rooms, self._rooms = self._rooms, {}
        for room in list(rooms.values()):
            if room.lines and room.pid == os.getpid():
                with contextlib.suppress(RuntimeError):  # the loop is closed
                    room.loop.call_soon_threadsafe(room.wake_first)

    def _room(self) -> _Room:
        import asyncio
        loop, pid, rooms = asyncio.get_running_loop(), os.getpid(), self._rooms
        room = rooms.get(loop)
        if room is None or room.pid != pid:
            for old in list(rooms.values()):
                if old.pid != pid or old.loop.is_closed():
                    rooms.pop(old.loop, None)
            room = rooms[loop] = _Room(loop, *self._target)
        return room


async def in_thread(wait: Callable[[bytearray], T]) -> T:
    """For a wait that no entry ends. A cancellation sets the flag that `wait` is given.

    The thread is its own, since long waits would use up those of the loop's executor.
    """
    import asyncio
    from concurrent.futures import Future
    stop = bytearray(1)
    outcome: Future[T] = Future()

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(wait(stop))
            except Exception as error:
                outcome.set_exception(error)

    threading.Thread(target=run, name="unilog-wait", daemon=True).start()
    try:
        return await asyncio.wrap_future(outcome)
    finally:
        stop[0] = 1
