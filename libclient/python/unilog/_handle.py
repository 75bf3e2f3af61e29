"""What every handle can do, and the handle for a type that this package does not know."""
from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

from . import _native
from ._awaiting import Awaiter, in_thread
from ._batch import Batch
from ._options import DURABILITIES, native_options
from ._times import Duration, deadline_after, nanoseconds, slices_until
from .errors import InvalidArgument, OutcomeUnknown

Data = str | bytes | bytearray | memoryview
S = TypeVar("S", str, bytes)
H = TypeVar("H", bound="Handle")

_KINDS = ("read", "write", "decided")  # in the order of their numbers in unilog.h

# Handle has gained these since release 0.1. In an Object, a type's own method of that name comes first.
_LATER_MEMBERS = ("settings", "client", "wait_for_change_async", "flush_async", "wait_shipped_async")


class Method(NamedTuple):
    name: str
    arguments: str  # a schema
    response: str
    kind: str  # "read", "write" or "decided"


class Settings(NamedTuple):
    durability: str  # "memory", "async" or "sync"
    log_size: int
    max_clients: int
    mode: int
    retain: int
    max_bytes: int | None = None


def _reopen(kind: type[H], name: str, options: dict[str, Any]) -> H:
    handle = kind.__new__(kind)
    Handle.__init__(handle, name, **options)
    return handle


class Handle:
    """An open object. Threads may share it, a forked child may go on using it, and it pickles by name."""
    _TYPE: ClassVar[str | None] = None
    _TEXT: ClassVar[bool] = True

    def __init__(self, name: str, *, type: str | None = None, dir: str | os.PathLike[str] | None = None,
                 access: Literal["replica", "shared", "read_only", "remote"] | None = None,
                 create: bool = True, timeout: Duration | None = 30,
                 durability: Literal["memory", "async", "sync"] = "memory",
                 log_size: int | None = None, max_clients: int | None = None, mode: int | None = None,
                 retain: int | None = None, max_bytes: int | None = None) -> None:
        """Opens the object; the daemon creates it if it is missing.

        `type` is for Object, which without it opens only what exists. `dir` is the instance. `access` names a
        kind of handle, and with None the library picks. `timeout` limits each wait for room in the log, the
        disk and the daemon. `durability` and what follows it are for an object that is created; sizes are in
        bytes, and a kv evicts keys to stay within `max_bytes`. One that exists is refused with
        SettingsMismatch if it is less durable than `durability`, if its mode allows more than `mode`, or if
        `max_bytes` is given and it has no limit at all.
        """
        if self._TYPE is not None and type not in (None, self._TYPE):
            raise InvalidArgument(f"this class is for a {self._TYPE}; use unilog.Object for a {type}")
        options: dict[str, Any] = dict(
            dir=dir, access=access, create=create, timeout=timeout, durability=durability, log_size=log_size,
            max_clients=max_clients, mode=mode, retain=retain, max_bytes=max_bytes)
        open_with = partial(_native.open, name, self._TYPE or type, self._TEXT)
        try:
            self._handle = open_with(native_options(**options))
        except InvalidArgument:
            if access != "replica" or self._TYPE is not None:
                raise
            # For a plugin's type, "replica" gives a remote handle, as in 0.1. Any other refusal comes again.
            any_kind: dict[str, Any] = {**options, "access": None}
            self._handle = open_with(native_options(**any_kind))
        self.name = name
        self.dir, self.type, self.type_version, methods = self._handle.describe()
        self.methods = tuple(Method(*method[:3], _KINDS[method[3]]) for method in methods)
        self._indexes = {method.name: index for index, method in enumerate(self.methods)}
        self._read_only = access == "read_only"
        self._options = dict(options, type=type, dir=self.dir)
        self._timeout = timeout
        self._awaiter = Awaiter(name, native_options(dir=self.dir, timeout=timeout))
        self._unreported: list[OutcomeUnknown] = []
        self._bind()

    def _bind(self) -> None:
        """Lets a subclass look up its busiest methods once."""

    def _index_of(self, method: str) -> int:
        try:
            return self._indexes[method]
        except KeyError:
            known = ", ".join(self._indexes)
            raise InvalidArgument(f"a {self.type} has no method {method!r}; it has: {known}") from None

    def _caller(self, method: str) -> Callable[..., Any]:
        return partial(self._handle.call, self._index_of(method))

    def _poster(self, method: str) -> Callable[..., None]:
        return partial(self._handle.post, self._index_of(method))

    def call(self, method: str, /, *arguments: object) -> Any:
        """Invokes any method of the type, as `methods` describes it. What it throws is raised as Rejected."""
        return self._handle.call(self._index_of(method), *arguments)

    def post(self, method: str, /, *arguments: object) -> None:
        """A write whose response, or exception, is not wanted."""
        self._handle.post(self._index_of(method), *arguments)

    def try_post(self, method: str, /, *arguments: object) -> bool:
        """The same, but False at once, with no effect, if the log is full."""
        return self._handle.try_post(self._index_of(method), *arguments)

    def batch(self) -> Batch:
        return Batch(self._handle, self._index_of)

    def settings(self) -> Settings:
        """What the object has now."""
        durability, log_size, max_clients, mode, retain, max_bytes = self._handle.settings()
        return Settings(DURABILITIES[durability], log_size, max_clients, mode, retain, max_bytes or None)

    def client(self) -> int:
        """The number under which a type can tie something to this handle's life.

        It is another after a fork or a move to a new segment.
        """
        return self._handle.client()

    def position(self) -> int:
        """The number of entries so far."""
        return self._handle.position()

    def wait_for_change(self, position: int, timeout: Duration | None = None) -> bool:
        """Sleeps until there are more than `position` entries. False if the time runs out first."""
        return self._wait_until(position, deadline_after(timeout))

    async def wait_for_change_async(self, position: int, timeout: Duration | None = None) -> bool:
        """As `wait_for_change`, for asyncio."""
        wait = self._handle.wait
        return bool(await self._awaiter.until(lambda: wait(position, 0) or None, timeout, position))

    def _wait_until(self, position: int, deadline: float) -> bool:
        return any(self._handle.wait(position, part) for part in slices_until(deadline))

    def flush(self) -> None:
        """Waits until every write so far is in the journal, and on disk if the object is async or sync."""
        self._handle.flush()

    async def flush_async(self) -> None:
        """As `flush`, for asyncio."""
        await in_thread(self._handle.flush)

    def wait_shipped(self, timeout: Duration) -> bool:
        """Waits until every write so far is in the standby's stream. False if the time runs out first.

        The writes then stand, and are shipped later. It raises ReadOnly once this host is not the leader.
        """
        # Not in slices: each would also wait for the writes made since, and might never end.
        return self._confirmed(self._handle.wait_shipped(nanoseconds(timeout)))

    async def wait_shipped_async(self, timeout: Duration) -> bool:
        """As `wait_shipped`, for asyncio."""
        limit = nanoseconds(timeout)

        def wait(stop: bytearray) -> bool:
            try:
                return self._handle.wait_shipped(limit, stop)
            except OutcomeUnknown as error:
                # The library says this only once, and the task may have been cancelled.
                self._unreported.append(error)
                return True

        return self._confirmed(await in_thread(wait))

    def _confirmed(self, shipped: bool) -> bool:
        if self._unreported:
            raise self._unreported.pop()
        return shipped

    def close(self) -> None:
        """Gives the slot back, once other threads' calls have ended. Later calls raise Closed."""
        self._handle.close()
        self._awaiter.close()

    def __enter__(self: H) -> H:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self.__class__, self.name, self._options)

    def __repr__(self) -> str:
        return f"{self.__class__.__name__}({self.name!r}, dir={self.dir!r})"


class Object(Handle):
    """An object of any type, such as a plugin's: `bank.deposit(5)` is `bank.call("deposit", 5)`."""

    def _bind(self) -> None:
        vars(self).update({name: self._caller(name) for name in _LATER_MEMBERS if name in self._indexes})

    def __getattr__(self, method: str) -> Callable[..., Any]:
        if method.startswith("_") or "_indexes" not in vars(self):
            raise AttributeError(method)
        try:
            caller = vars(self)[method] = self._caller(method)
        except InvalidArgument as error:
            raise AttributeError(*error.args) from None
        return caller


class BytesObject(Object):
    """An Object that returns strings as `bytes`."""
    _TEXT = False
