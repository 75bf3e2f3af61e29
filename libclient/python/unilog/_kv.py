"""The key-value map."""
from __future__ import annotations

from collections.abc import Callable, ItemsView, Iterator, MutableMapping, ValuesView
from typing import Any, Generic, TypeVar, overload

from ._handle import Data, Handle, S
from ._times import Duration, milliseconds

T = TypeVar("T")
_MISSING: Any = object()


class _Kv(Handle, MutableMapping[S, S], Generic[S]):
    """A map that behaves like a dict, in the byte order of its keys.

    A call on one key is atomic, `pop` and `setdefault` too, and so is `clear`. What else covers many keys
    (iteration, `update`, `==`) takes them one by one, and passes over those that go meanwhile.
    """
    _TYPE = "kv"

    def _bind(self) -> None:
        self._get: Callable[[Data], S | None] = self._caller("get")
        self._incr: Callable[[Data, int], int] = self._caller("incr")
        self._put = self._poster("put")

    def __getitem__(self, key: Data) -> S:
        value = self._get(key)
        if value is None:
            raise KeyError(key)
        return value

    def __setitem__(self, key: Data, value: Data) -> None:
        self._put(key, value)

    def __delitem__(self, key: Data) -> None:
        if not self.delete(key):
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return isinstance(key, (str, bytes, bytearray, memoryview)) and self._get(key) is not None

    def __iter__(self) -> Iterator[S]:
        return iter(self.list_keys())

    def __len__(self) -> int:
        return int(self.call("size"))

    @overload
    def get(self, key: Data) -> S | None: ...
    @overload
    def get(self, key: Data, default: T) -> S | T: ...

    def get(self, key: Data, default: object = None) -> object:
        value = self._get(key)
        return default if value is None else value

    def put(self, key: Data, value: Data, ttl: Duration | None = None) -> None:
        """The key goes after `ttl` seconds. Without that, it loses any expiry that it had."""
        if ttl is None:
            self._put(key, value)
        else:
            self.call("putex", key, value, milliseconds(ttl))

    def put_if_absent(self, key: Data, value: Data, ttl: Duration | None = None) -> bool:
        """False, with no effect, if the key is there. A key that this makes goes after `ttl` seconds."""
        return bool(self.call("put_if_absent", key, value, None if ttl is None else milliseconds(ttl)))

    def setdefault(self, key: Data, default: Any = None) -> S:
        value = self._get(key)
        if value is not None:
            return value
        if default is None:
            raise TypeError("setdefault() needs a default for a missing key, since a Kv cannot hold None")
        with self.batch() as batch:
            batch.put_if_absent(key, default)
            winner = batch.get(key)
        kept: S = winner.result()
        return kept

    def update(self, other: Any = (), /, **more: Any) -> None:
        # The inherited one lists another map's keys and then fails on those that have gone.
        super().update(other.items() if isinstance(other, _Kv) else other, **more)

    def delete(self, key: Data) -> bool:
        """False if the key is missing."""
        return bool(self.call("del", key))

    def incr(self, key: Data, amount: int = 1, ttl: Duration | None = None) -> int:
        """Adds to decimal text, from 0. Overflow, or a value that is no number, raises Rejected.

        A key that this makes goes after `ttl` seconds. One that is there keeps whatever expiry it has.
        """
        if ttl is None:
            return self._incr(key, amount)
        return int(self.call("increx", key, amount, milliseconds(ttl)))

    def cas(self, key: Data, expected: Data, desired: Data) -> bool:
        return bool(self.call("cas", key, expected, desired))

    def expire(self, key: Data, ttl: Duration) -> bool:
        """False if the key is missing."""
        return bool(self.call("expire", key, milliseconds(ttl)))

    def ttl(self, key: Data) -> float | None:
        """The seconds left. None if the key is missing or has no expiry."""
        left = self.call("ttl", key)
        return None if left is None else left / 1000

    def list_keys(self, prefix: Data = b"", limit: int | None = None) -> list[S]:
        """The first keys with this prefix, at one moment. It looks at every key."""
        keys: list[S] = self.call("keys", prefix, limit)
        return keys

    @overload
    def pop(self, key: Data) -> S: ...
    @overload
    def pop(self, key: Data, default: T) -> S | T: ...

    def pop(self, key: Data, default: object = _MISSING) -> object:
        with self.batch() as batch:
            value = batch.get(key)
            batch.call("del", key)
        if value.result() is None and default is _MISSING:
            raise KeyError(key)
        return default if value.result() is None else value.result()

    def popitem(self) -> tuple[S, S]:
        while keys := self.list_keys(limit=1):
            if (value := self.pop(keys[0], None)) is not None:
                return keys[0], value
        raise KeyError("popitem(): the map is empty")

    def clear(self) -> None:
        """Removes every key in one step."""
        self.post("clear")

    def items(self) -> ItemsView[S, S]:
        return _Items(self)

    def values(self) -> ValuesView[S]:
        return _Values(self)


class _Items(ItemsView[Any, Any]):
    _mapping: _Kv[Any]

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        return ((key, value) for key in self._mapping if (value := self._mapping.get(key)) is not None)

    def __contains__(self, item: Any) -> bool:
        key, value = item
        return key in self._mapping and value is not None and self._mapping.get(key) == value


class _Values(ValuesView[Any]):
    _mapping: _Kv[Any]

    def __iter__(self) -> Iterator[Any]:
        return (value for _, value in self._mapping.items())

    def __contains__(self, value: object) -> bool:
        return value in iter(self)


class Kv(_Kv[str]):
    __doc__ = _Kv.__doc__


class BytesKv(_Kv[bytes]):
    """A Kv that returns `bytes`."""
    _TEXT = False
