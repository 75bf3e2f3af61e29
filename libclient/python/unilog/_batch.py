"""Calls that take one position of the log."""
from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from . import _native
from .errors import Error, InvalidArgument

_PENDING = object()


class Ticket:
    """Stands for the response of one call in a batch."""
    __slots__ = ("_outcome",)

    def __init__(self) -> None:
        self._outcome = _PENDING

    def result(self) -> Any:
        """The response, once the batch has run. Raises Rejected if this call threw."""
        if self._outcome is _PENDING:
            raise InvalidArgument("this call has no response, since its batch has not run")
        if isinstance(self._outcome, Error):
            raise self._outcome
        return self._outcome


class Batch:
    """All the calls happen or none, in order, with nothing in between.

    They have the names and arguments of `unilog call`: `batch.incr("n")` is `batch.call("incr", "n")`. A
    `with` block runs the batch at its end, unless the block raised. A batch is for one thread.
    """

    def __init__(self, handle: _native.Handle, index_of: Callable[[str], int]) -> None:
        self._handle = handle
        self._index_of = index_of
        self._calls: list[int | bytes] = []
        self._tickets: list[Ticket] = []

    def call(self, method: str, /, *arguments: object) -> Ticket:
        index = self._index_of(method)
        self._calls += index, self._handle.encoded(index, *arguments)
        self._tickets.append(Ticket())
        return self._tickets[-1]

    def __getattr__(self, method: str) -> Callable[..., Ticket]:
        if method.startswith("_"):
            raise AttributeError(method)
        return partial(self.call, method)

    def __len__(self) -> int:
        return len(self._tickets)

    def run(self) -> list[Any]:
        """Returns the responses, and leaves the batch empty, whether it succeeds or not.

        A call that throws does not undo the others. The first such is raised as Rejected, after every ticket
        has its result.
        """
        calls, tickets = self._calls, self._tickets
        self._calls, self._tickets = [], []
        for ticket, outcome in zip(tickets, self._handle.batch(*calls)):
            ticket._outcome = outcome
        return [ticket.result() for ticket in tickets]

    def __enter__(self) -> Batch:
        return self

    def __exit__(self, raised: type[BaseException] | None, *_: object) -> None:
        if raised is None:
            self.run()
        else:
            self._calls, self._tickets = [], []
