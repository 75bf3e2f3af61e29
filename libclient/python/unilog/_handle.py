"""What every handle can do, and the handle for a type that this package does not know."""
from __future__ import annotations

import math
import operator
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

from . import _native
from ._batch import Batch
from .errors import InvalidArgument

Data = str | bytes | bytearray | memoryview
S = TypeVar("S", str, bytes)
H = TypeVar("H", bound="Handle")

# In the order of their numbers in unilog.h.
_DURABILITIES = ("memory", "async", "sync")
_KINDS = ("read", "write", "decided")
_OPEN_EXISTING = 1
_ACCESS_FLAGS = {"replica": 16, "shared": 32, "read_only": 2, "remote": 4}

# A wait for a change comes back this often, so that signal handlers run between two calls and it sees
# another thread's `close`.
_SLICE_SECONDS = 0.1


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


def milliseconds(seconds: float) -> int:
    """Rounded up, so that a short time does not become none."""
    return math.ceil(round(seconds * 1000, 6))


def deadline_after(timeout: float | None) -> float:
    if timeout is not None and not timeout >= 0:
        raise InvalidArgument(f"a timeout must be None, or 0 seconds or more, not {timeout!r}")
    return math.inf if timeout is None else time.monotonic() + timeout


def _nanoseconds(timeout: float | None) -> int:
    deadline_after(timeout)
    return int(min(math.inf if timeout is None else timeout * 1e9, 2**63))


def _setting(name: str, value: int | None, bits: int) -> int:
    if value is not None and not 0 < operator.index(value) < 2**bits:
        raise InvalidArgument(f"{name} must be None, or from 1 to {2**bits - 1}, not {value}")
    return value or 0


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
                 create: bool = True, timeout: float | None = 30,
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
        if access is not None and access not in _ACCESS_FLAGS:
            raise InvalidArgument(f"access must be None or one of {', '.join(_ACCESS_FLAGS)}, not {access!r}")
        if durability not in _DURABILITIES:
            raise InvalidArgument(f"durability must be one of {', '.join(_DURABILITIES)}, not {durability!r}")
        # To the library 0 means the default, so the least timeout and the least history are 1.
        timeout_ns = max(1, _nanoseconds(timeout))
        numbers = (_setting("log_size", log_size, 64), _setting("retain", 1 if retain == 0 else retain, 64),
                   _setting("max_clients", max_clients, 32), _setting("mode", mode, 32),
                   _DURABILITIES.index(durability), _setting("max_bytes", max_bytes, 64))

        def open_with(flags: int) -> _native.Handle:
            flags |= 0 if create else _OPEN_EXISTING
            return _native.open(name, self._TYPE or type, self._TEXT, flags, os.fsencode(dir or ""),
                                timeout_ns, *numbers)

        try:
            self._handle = open_with(0 if access is None else _ACCESS_FLAGS[access])
        except InvalidArgument:
            if access != "replica" or self._TYPE is not None:
                raise
            # For a plugin's type, "replica" gives a remote handle, as in 0.1. Any other refusal comes again.
            self._handle = open_with(0)
        self.name = name
        self.dir, self.type, self.type_version, methods = self._handle.describe()
        self.methods = tuple(Method(*method[:3], _KINDS[method[3]]) for method in methods)
        self._indexes = {method.name: index for index, method in enumerate(self.methods)}
        self._read_only = access == "read_only"
        self._options = dict(type=type, dir=self.dir, access=access, create=create, timeout=timeout,
                             durability=durability, log_size=log_size, max_clients=max_clients, mode=mode,
                             retain=retain, max_bytes=max_bytes)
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
        return Settings(_DURABILITIES[durability], log_size, max_clients, mode, retain, max_bytes or None)

    def position(self) -> int:
        """The number of entries so far."""
        return self._handle.position()

    def wait_for_change(self, position: int, timeout: float | None = None) -> bool:
        """Sleeps until there are more than `position` entries. False if the time runs out first."""
        return self._wait_until(position, deadline_after(timeout))

    def _wait_until(self, position: int, deadline: float) -> bool:
        while True:
            left = max(deadline - time.monotonic(), 0)
            if self._handle.wait(position, math.ceil(min(left, _SLICE_SECONDS) * 1e9)):
                return True
            if left <= _SLICE_SECONDS:
                return False

    def flush(self) -> None:
        """Waits until every write so far is in the journal, and on disk if the object is async or sync."""
        self._handle.flush()

    def wait_shipped(self, timeout: float) -> bool:
        """Waits until every write so far is in the standby's stream. False if the time runs out first.

        The writes then stand, and are shipped later. It raises ReadOnly once this host is not the leader.
        """
        # Not in slices: each would also wait for the writes made since, and might never end.
        return self._handle.wait_shipped(_nanoseconds(timeout))

    def close(self) -> None:
        """Gives the slot back, once other threads' calls have ended. Later calls raise Closed."""
        self._handle.close()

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
        # A type's own method of this name comes first. `Handle.settings(handle)` gives the other.
        if "settings" in self._indexes:
            vars(self)["settings"] = self._caller("settings")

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
