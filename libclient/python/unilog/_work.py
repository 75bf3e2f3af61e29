"""The work queue."""
from __future__ import annotations

import contextlib
import operator
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple
from weakref import WeakSet

from ._handle import Data, S
from ._native import View
from ._queues import HANDLES, Carrier, Pushable
from ._times import Duration
from .errors import InvalidArgument

_LET_GO = ("this job gave its large value back when it was answered or its handle was closed; keep its view, "
           "or read `value` before the answer")


class JobCounts(NamedTuple):
    ready: int
    reserved: int
    delayed: int
    dead: int
    oldest: float | None  # when the oldest ready job was pushed, in seconds since 1970


@dataclass
class DeadLetter(Generic[S]):
    """A job that has used up its attempts."""
    number: int  # for `retry` and `discard`
    attempts: int
    value: S = field(repr=False)  # it may be huge


class Job(Generic[S]):
    """One delivery of a job. Dropping it does not answer for the job, which stays reserved.

    `ack`, `release` and `extend` return False, and change nothing, once the job is lost or answered.
    """
    __slots__ = ("_handle", "_text", "_receipt", "attempts", "_value", "_viewed", "__weakref__")

    def __init__(self, queue: _WorkQueue[S], delivery: tuple[int, int, Any]) -> None:
        self._handle = queue._handle
        # `attempts` is 1 on the first delivery. A large value is a View until it is copied or let go.
        self._receipt, self.attempts, self._value = delivery
        if type(self._value) is View:
            self._text = queue._TEXT
            self._viewed = False
            queue._large_jobs.add(self)

    @property
    def value(self) -> S:
        """A large value is copied when it is first asked for."""
        value: Any = self._value
        if type(value) is View:
            value = self._value = self._copy_of(value)
        elif value is None:
            raise InvalidArgument(_LET_GO)
        kept: S = value
        return kept

    def view(self) -> memoryview:
        """The value's bytes, read-only and not copied. After the answer, they last only through this view."""
        if (value := self._value) is None:
            raise InvalidArgument(_LET_GO)
        self._viewed = True
        return memoryview(value.encode("utf-8", "surrogateescape") if isinstance(value, str) else value)

    def ack(self) -> bool:
        """Finishes the job for good."""
        held = self._handle.ack(self._receipt, 0)
        if type(self._value) is View:
            self._let_go()
        return held

    def release(self, delay: Duration = 0) -> bool:
        """Gives the job back, to be ready after `delay`. The delivery counts as an attempt."""
        held = self._handle.release(self._receipt, delay)
        if type(self._value) is View:
            self._let_go()
        return held

    def extend(self, lease: Duration) -> bool:
        """Makes the lease end `lease` from now."""
        return self._handle.extend(self._receipt, lease)

    def __repr__(self) -> str:
        return f"<unilog.Job, attempt {self.attempts}>"

    def _copy_of(self, view: View) -> str | bytes:
        return str(view, "utf-8", "surrogateescape") if self._text else bytes(view)

    def _let_go(self) -> None:
        """An idle worker still has its last Job, and a few of those could use up the budget for payloads."""
        if type(value := self._value) is View:
            self._value = None if self._viewed else self._copy_of(value)


def _limit(name: str, value: int | None, bits: int) -> int | None:
    if value is not None and not 0 <= operator.index(value) < 2**bits:
        raise InvalidArgument(f"{name} must be None, 0 for no limit, or up to {2**bits - 1}, not {value}")
    return value


class _WorkQueue(Carrier, Generic[S]):
    """Jobs that are not lost with their worker. `len` counts those that are ready or delayed.

    A job goes back when its worker's handle is closed or its process dies, or when its lease runs out. So it
    may be delivered more than once, but only one acknowledgement of it returns True.
    """
    _TYPE = "workqueue"

    def __init__(self, name: str, *, max_attempts: int | None = None, max_length: int | None = None,
                 **options: Any) -> None:
        """Takes the options of Handle. A limit that is given changes for all users, and 0 means none.

        A job that comes back after `max_attempts` deliveries is a dead letter. A push waits while
        `max_length` jobs are ready or delayed.
        """
        limits = _limit("max_attempts", max_attempts, 32), _limit("max_length", max_length, 64)
        super().__init__(name, **options)
        if limits != (None, None):
            self.set_limits(max_attempts=max_attempts, max_length=max_length)

    def limits(self) -> tuple[int, int]:
        """`max_attempts` and `max_length`, with 0 for none."""
        max_attempts, max_length = self.call("limits")
        return max_attempts, max_length

    def set_limits(self, *, max_attempts: int | None = None, max_length: int | None = None) -> None:
        """Changes the limits that are given, for all users. It is a write only if one differs."""
        limits = _limit("max_attempts", max_attempts, 32), _limit("max_length", max_length, 64)
        if any(wanted not in (None, has) for wanted, has in zip(limits, self.limits())):
            self.call("set_limits", *limits)

    def _bind(self) -> None:
        self._large_jobs: WeakSet[Job[S]] = WeakSet()

    def close(self) -> None:
        """The jobs that this handle holds go back, once none of its loans and views is left."""
        super().close()
        with contextlib.suppress(KeyError):
            while True:
                self._large_jobs.pop()._let_go()

    def push(self, value: Pushable, delay: Duration = 0, priority: int = 0, id: Data | None = None,
             timeout: Duration | None = HANDLES) -> bool:
        """Adds a job that is ready after `delay`. A higher priority goes first.

        False, with no effect, while a job or a dead letter has the same `id`. The value is a str, any buffer,
        or a Loan, which is spent unless this raises. After `timeout`, by default the handle's, a full queue
        raises Timeout and a used-up budget LogFull.
        """
        return self._handle.push_job(value, delay, priority, id,
                                     self._timeout if timeout is HANDLES else timeout)

    async def push_async(self, value: Pushable, delay: Duration = 0, priority: int = 0,
                         id: Data | None = None, timeout: Duration | None = HANDLES) -> bool:
        """As `push`, for asyncio. If it is cancelled, it adds nothing."""
        def attempt() -> bool:
            return self._handle.push_job(value, delay, priority, id, 0)

        # A refused push is an entry, which would wake this task again. So it looks before it tries anew.
        def is_full() -> bool:
            return 0 < self.limits()[1] <= len(self)

        return await self._with_room(attempt, timeout, "push", is_full)

    def reserve(self, timeout: Duration | None = 0, lease: Duration = 30) -> Job[S] | None:
        """Takes the next ready job for `lease`.

        None if there is no job within `timeout`. With None as the timeout, it waits for ever.
        """
        delivery = self._handle.reserve(timeout, lease)
        return None if delivery is None else Job(self, delivery)

    async def reserve_async(self, timeout: Duration | None = None, lease: Duration = 30) -> Job[S] | None:
        """As `reserve`, but by default it waits for ever. If it is cancelled, it takes nothing."""
        delivery = await self._awaiter.until(lambda: self._handle.reserve(0, lease), timeout, "job")
        return None if delivery is None else Job(self, delivery)

    def join(self, timeout: Duration | None = None) -> bool:
        """Sleeps until no job is ready, delayed or reserved. False if the time runs out first."""
        return self._handle.join(timeout)

    async def join_async(self, timeout: Duration | None = None) -> bool:
        """As `join`, for asyncio."""
        return bool(await self._awaiter.until(lambda: self._handle.join(0) or None, timeout, "join"))

    def counts(self) -> JobCounts:
        ready, reserved, delayed, dead, oldest = self.call("counts")
        return JobCounts(ready, reserved, delayed, dead, None if oldest is None else oldest / 1e9)

    def dead(self) -> list[DeadLetter[S]]:
        """A copy of each dead letter, in the order of their pushes."""
        return [DeadLetter(*letter) for letter in self._handle.dead()]

    def retry(self, number: int | None = None) -> int:
        """Makes the dead letter of that number, or every one, a ready job. Returns how many there were."""
        return int(self.call("retry", number))

    def discard(self, number: int | None = None) -> int:
        """As `retry`, but it removes them for good."""
        return int(self.call("discard", number))


class WorkQueue(_WorkQueue[str]):
    __doc__ = _WorkQueue.__doc__


class BytesWorkQueue(_WorkQueue[bytes]):
    """A WorkQueue that returns `bytes`."""
    _TEXT = False
