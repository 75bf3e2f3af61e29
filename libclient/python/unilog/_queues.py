"""Queues and stacks, and what a work queue shares with a queue."""
from __future__ import annotations

import time
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, Generic, TypeVar

from ._handle import Data, Handle, S
from ._native import Loan, View
from ._times import Duration, deadline_after
from .errors import Error, LogFull, Timeout

T = TypeVar("T")

# A str, a Loan, or any object with a buffer. Before Python 3.12, no annotation can say that.
Pushable = Any

# The default of a timeout that is the handle's own unless it is given.
HANDLES: Any = ...


class Carrier(Handle):
    """A handle whose values may be payloads."""

    def __len__(self) -> int:
        return int(self.call("size"))

    def loan(self, size: int, timeout: Duration | None = HANDLES) -> Loan:
        """A writable buffer in shared memory, to fill and push. It holds whatever was there before.

        While the budget is used up, it waits for `timeout`, by default the handle's, and then raises LogFull.
        """
        return self._handle.loan(size, self._timeout if timeout is HANDLES else timeout)

    async def loan_async(self, size: int, timeout: Duration | None = HANDLES) -> Loan:
        """As `loan`, for asyncio."""
        return await self._with_room(lambda: self._handle.loan(size, 0), timeout, ("loan", size))

    async def _with_room(self, attempt: Callable[[], T], timeout: Duration | None, want: Hashable,
                         is_full: Callable[[], bool] = lambda: False) -> T:
        """Repeats `attempt` while it is refused for lack of room, and raises its last refusal in the end."""
        refusal: tuple[type[Error], str] | None = None

        def succeeded() -> tuple[T] | None:
            nonlocal refusal
            try:
                return None if refusal and is_full() else (attempt(),)
            except (LogFull, Timeout) as error:
                refusal = type(error), str(error)
                return None

        limit = self._timeout if timeout is HANDLES else timeout
        if result := await self._awaiter.until(succeeded, limit, want, poll=True):
            return result[0]
        assert refusal is not None
        raise refusal[0](refusal[1])


class _Queue(Carrier, Generic[S]):
    _TYPE = "queue"

    def push(self, value: Pushable) -> None:
        """Adds a str or the bytes of any buffer. A Loan is not copied, and is spent afterwards."""
        self._handle.push(value)

    async def push_async(self, value: Pushable) -> None:
        """As `push`, for asyncio. If it is cancelled, it adds nothing."""
        push = self._handle.push if isinstance(value, Loan) else self._handle.push_now
        await self._with_room(lambda: push(value), HANDLES, "push")

    def pop(self, timeout: Duration | None = 0) -> S | None:
        """None if there is no value within `timeout`. With None as the timeout, it waits for ever."""
        value: S | None = self._handle.pop(timeout)
        return value

    async def pop_async(self, timeout: Duration | None = None) -> S | None:
        """As `pop`, but by default it waits for ever. If it is cancelled, it takes nothing."""
        attempt: Callable[[], S | None] = partial(self._handle.pop, 0)
        return await self._awaiter.until(attempt, timeout, "value")

    def pop_view(self, timeout: Duration | None = 0) -> View | None:
        """As `pop`, but it gives a read-only buffer, and does not copy a payload."""
        return self._handle.pop_view(timeout)

    async def pop_view_async(self, timeout: Duration | None = None) -> View | None:
        """As `pop_view`, but by default it waits for ever. If it is cancelled, it takes nothing."""
        return await self._awaiter.until(lambda: self._handle.pop_view(0), timeout, "value")


class Queue(_Queue[str]):
    """Strings, first in, first out."""


class BytesQueue(_Queue[bytes]):
    """A Queue that returns `bytes`."""
    _TEXT = False


class _Stack(Handle, Generic[S]):
    _TYPE = "stack"

    def _bind(self) -> None:
        self._push = self._poster("push")
        self._pop: Callable[[], S | None] = self._caller("pop")
        self._size: Callable[[], int] = self._caller("size")

    def __len__(self) -> int:
        return self._size()

    def push(self, value: Data) -> None:
        self._push(value)

    def pop(self, timeout: Duration | None = 0) -> S | None:
        """None if there is no value within `timeout`. With None as the timeout, it waits for ever."""
        deadline = deadline_after(timeout)
        while True:
            seen = self.position()
            if (value := self._pop_now()) is not None:
                return value
            if time.monotonic() >= deadline or not self._wait_until(seen, deadline):
                return None

    async def pop_async(self, timeout: Duration | None = None) -> S | None:
        """As `pop`, but by default it waits for ever. If it is cancelled, it takes nothing."""
        return await self._awaiter.until(self._pop_now, timeout, "value")

    def _pop_now(self) -> S | None:
        # Popping from nothing is a read, so a consumer that polls does not fill the log.
        return self._pop() if self._read_only or self._size() > 0 else None


class Stack(_Stack[str]):
    """Strings, last in, first out."""


class BytesStack(_Stack[bytes]):
    """A Stack that returns `bytes`."""
    _TEXT = False
