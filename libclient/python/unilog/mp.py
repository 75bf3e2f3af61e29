"""Queue, JoinableQueue and SimpleQueue, to use in place of those of multiprocessing.

    from unilog.mp import Queue

They need a running unilogd. They take no lock, so a process that is killed in a call holds up nobody.
"""
from __future__ import annotations

from collections import deque
from multiprocessing.context import assert_spawning
from multiprocessing.util import register_after_fork
from operator import index
from pickle import dumps, loads
from queue import Empty, Full
from types import GenericAlias
from typing import Any

from ._native import Loan
from ._pickling import LARGE, MessageFile, Pieces, fill, pack, unpack
from ._queues import BytesQueue, Carrier
from ._temporary import Tether, memory_can_spare, memory_is_scarce
from ._work import BytesWorkQueue
from .errors import LogFull, Timeout, TooLarge

__all__ = ["Empty", "Full", "JoinableQueue", "Queue", "SimpleQueue"]

_LONGEST_LEASE = 99 * 365 * 86400  # seconds


class _Channel:
    """Objects on a temporary `queue`, which has no bound and whose producers need no replica."""

    def __init__(self, tether: Tether, carrier: Carrier) -> None:
        self._tether = tether
        self._carrier = carrier
        self._native = carrier._handle  # spares each object a Python call on either side
        self._unchecked = 0  # bytes that may go into the log before the next look at shared memory

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (type(self), self._tether, type(self._carrier))

    def size(self) -> int:
        return len(self._carrier)

    def push(self, message: object, timeout: float | None) -> None:
        self._native.push(message)

    def take(self, timeout: float | None) -> Any:
        """A message, or None if the time runs out."""
        return self._native.pop_view(timeout)

    def push_pieces(self, pieces: Pieces, timeout: float | None) -> None:
        """It never waits for memory, which a consumer might never free."""
        size = sum(map(len, pieces))
        if size < LARGE:
            if self._may_log(size):
                return self.push(pieces[0], timeout)
        elif (loan := self._borrow(size)) is not None:
            with loan:
                fill(loan, pieces)
                return self.push(loan, timeout)
        file = MessageFile(self._tether.files(), pieces)
        try:
            self.push(dumps(file), timeout)
        except (Full, LogFull):
            file.remove()
            raise

    def _may_log(self, size: int) -> bool:
        if self._unchecked < size:
            if memory_is_scarce():
                return False
            self._unchecked = 256 << 10
        self._unchecked -= size
        return True

    def _borrow(self, size: int) -> Loan | None:
        try:
            return self._carrier.loan(size, 0) if memory_can_spare(size) else None
        except (LogFull, TooLarge):
            return None


class _BoundedChannel(_Channel):
    """Objects on a temporary `workqueue`. One whose consumer dies before `take` returns goes to another."""

    def push(self, message: object, timeout: float | None) -> None:
        try:
            self._native.push_job(message, 0, 0, None, timeout)
        except Timeout:
            raise Full from None

    def take(self, timeout: float | None) -> Any:
        # With the longest lease, only a move to a new segment can take the job away between the two calls.
        while (delivery := self._native.reserve(timeout, _LONGEST_LEASE)) is not None:
            if self._native.ack(delivery[0], 0):
                return delivery[2]
        return None


class _TaskChannel(_BoundedChannel):
    """Each job stays reserved until it is finished. It has one attempt, so it dies with its consumer."""
    _carrier: BytesWorkQueue

    def __init__(self, tether: Tether, carrier: BytesWorkQueue) -> None:
        super().__init__(tether, carrier)
        self._receipts: deque[int] = deque(maxlen=1 << 16)  # other processes may be finishing them all
        self._first_open = 1  # every receipt before it is spent
        self._letters: list[int] = []

    def take(self, timeout: float | None) -> Any:
        delivery = self._native.reserve(timeout, _LONGEST_LEASE)
        if delivery is None:
            return None
        self._receipts.append(delivery[0])
        return delivery[2]

    def finish(self) -> bool:
        """Finishes this process's newest task, else another's oldest, else one whose consumer is gone."""
        try:
            while not self._native.ack(self._receipts.pop(), 0):
                pass
        except IndexError:
            return self._finish_oldest() or self._finish_dead()
        return True

    def join(self) -> None:
        self._carrier.join()

    def _finish_oldest(self) -> bool:
        """Receipts count up from 1. So if a job is reserved, the first that may be open has been issued."""
        while True:
            receipt = self._first_open
            if self._carrier.counts().reserved == 0:
                return False
            finished = self._native.ack(receipt, 0)
            self._first_open = receipt + 1
            if finished:
                return True

    def _finish_dead(self) -> bool:
        while True:
            try:
                if self._carrier.discard(self._letters.pop()):
                    return True
            except IndexError:
                letters = self._letters = [letter.number for letter in self._carrier.dead()]
                if not letters:
                    return False

    def _borrow(self, size: int) -> Loan | None:
        loan = super()._borrow(size)
        if loan is None and self._carrier.counts().dead:
            self._carrier.discard()  # their payloads count against the budget
        return loan


def _reopen(kind: type[_Channel], tether: Tether, carrier: type[Carrier]) -> _Channel:
    return kind(tether, tether.open(carrier))


def _unbounded() -> _Channel:
    tether = Tether.new()
    return _Channel(tether, tether.create(BytesQueue))


class _Inherited:
    """It reaches another process only when that is started."""

    def __getstate__(self) -> dict[str, Any]:
        assert_spawning(self)
        return vars(self)

    def __class_getitem__(cls, item: Any) -> GenericAlias:
        return GenericAlias(cls, item)


class Queue(_Inherited):
    """Objects, first in, first out. With a `maxsize` above 0, `put` waits while it holds that many."""

    def __init__(self, maxsize: int = 0, *, ctx: object = None) -> None:
        """Raises unilog.NoDaemon unless unilogd is running. A queue suits every `ctx`."""
        self._maxsize = 0 if maxsize <= 0 else min(index(maxsize), 2**63)
        self._channel = self._create()
        self._start_open()

    def _create(self) -> _Channel:
        if not self._maxsize:
            return _unbounded()
        tether = Tether.new()
        return _BoundedChannel(tether, tether.create(BytesWorkQueue, max_length=self._maxsize))

    def _start_open(self) -> None:
        self._reopen()
        register_after_fork(self, Queue._reopen)

    def _reopen(self) -> None:
        self._closed = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_open()

    def put(self, obj: Any, block: bool = True, timeout: float | None = None) -> None:
        """Raises Full if there is no room in time. The object is pickled before this returns."""
        if self._closed:
            raise ValueError(f"Queue {self!r} is closed")
        if not block or (timeout is not None and timeout <= 0):
            timeout = 0
            if self.full():
                raise Full
        message = pack(obj)
        if type(message) is list:
            self._channel.push_pieces(message, timeout)
        else:
            self._channel.push(message, timeout)

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        """Raises Empty if there is no object in time."""
        if self._closed:
            raise ValueError(f"Queue {self!r} is closed")
        if not block or (timeout is not None and timeout <= 0):
            timeout = 0
        message = self._channel.take(timeout)
        if message is None:
            raise Empty
        return loads(message) if len(message) < LARGE else unpack(message)  # the first saves a call

    def put_nowait(self, obj: Any) -> None:
        self.put(obj, False)

    def get_nowait(self) -> Any:
        return self.get(False)

    def qsize(self) -> int:
        return self._channel.size()

    def empty(self) -> bool:
        return self._channel.size() == 0

    def full(self) -> bool:
        return self._maxsize > 0 and self._channel.size() >= self._maxsize

    def close(self) -> None:
        """Makes `put` and `get` raise ValueError in this process. The other methods go on working."""
        self._closed = True

    def join_thread(self) -> None:
        """Returns at once, since whatever was put is in the queue already. It must follow `close`."""
        if not self._closed:
            raise AssertionError(f"Queue {self!r} not closed")

    def cancel_join_thread(self) -> None:
        """Does nothing, since a process never waits for a queue when it exits."""


class JoinableQueue(Queue):
    """A Queue whose objects are tasks. A task also counts as done once the process that got it has ended."""
    _channel: _TaskChannel

    def _create(self) -> _TaskChannel:
        tether = Tether.new()
        return _TaskChannel(tether, tether.create(BytesWorkQueue, max_length=self._maxsize, max_attempts=1))

    def task_done(self) -> None:
        """Follows each `get`, in any process. Raises ValueError if every task that was got is done."""
        if not self._channel.finish():
            raise ValueError("task_done() called too many times")

    def join(self) -> None:
        """Sleeps until every task that was put is done."""
        self._channel.join()


class SimpleQueue(_Inherited):
    """Objects, first in, first out, with no bound and no timeouts."""

    def __init__(self, *, ctx: object = None) -> None:
        """Raises unilog.NoDaemon unless unilogd is running. A queue suits every `ctx`."""
        self._channel: _Channel | None = _unbounded()

    def _open(self) -> _Channel:
        if self._channel is None:
            raise OSError("handle is closed")
        return self._channel

    def __getstate__(self) -> dict[str, Any]:
        self._open()
        return super().__getstate__()

    def put(self, obj: Any) -> None:
        channel = self._open()
        message = pack(obj)
        if type(message) is list:
            channel.push_pieces(message, None)
        else:
            channel.push(message, None)

    def get(self) -> Any:
        return unpack(self._open().take(None))

    def empty(self) -> bool:
        return self._open().size() == 0

    def close(self) -> None:
        """Lets go of the queue. Later calls in this process raise OSError."""
        self._channel = None
