"""The built-in types other than the map, the queues and the stack."""
from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from ._handle import Data, Handle, S
from ._times import Duration, milliseconds


class Counter(Handle):
    """A 64-bit integer that starts at 0."""
    _TYPE = "counter"

    def _bind(self) -> None:
        self._add: Callable[[int], int] = self._caller("add")

    def add(self, amount: int = 1) -> int:
        """Returns the new value. Overflow raises Rejected, and changes nothing."""
        return self._add(amount)

    def get(self) -> int:
        return int(self.call("get"))


class _Set(Handle, Generic[S]):
    _TYPE = "set"

    def __len__(self) -> int:
        return int(self.call("size"))

    def add(self, value: Data) -> bool:
        """False if it was a member."""
        return bool(self.call("add", value))

    def remove(self, value: Data) -> bool:
        """False if it was no member."""
        return bool(self.call("remove", value))

    def __contains__(self, value: Data) -> bool:
        return bool(self.call("contains", value))

    def take(self) -> S | None:
        """Removes a member that is picked at random."""
        member: S | None = self.call("take")
        return member


class Set(_Set[str]):
    """A set of strings."""


class BytesSet(_Set[bytes]):
    """A Set that returns `bytes`."""
    _TEXT = False


class _Consensus(Handle, Generic[S]):
    _TYPE = "consensus"

    def propose(self, key: Data, value: Data) -> S:
        """Returns the first value that anybody proposed for the key."""
        decided: S = self.call("propose", key, value)
        return decided

    def get(self, key: Data) -> S | None:
        """None while nothing is decided."""
        decided: S | None = self.call("get", key)
        return decided


class Consensus(_Consensus[str]):
    """One decision for each key, which stands for ever."""


class BytesConsensus(_Consensus[bytes]):
    """A Consensus that returns `bytes`."""
    _TEXT = False


@dataclass(slots=True)
class Admission:
    """True in a condition only if it was granted."""
    granted: bool
    remaining: int  # whole tokens in the bucket afterwards
    wait: float  # seconds until it has enough; 0 if granted

    def __bool__(self) -> bool:
        return self.granted


class RateLimit(Handle):
    """A token bucket for each key. Buckets start full."""
    _TYPE = "ratelimit"

    def acquire(self, key: Data, tokens: int, period: Duration = 1, *, cost: int = 1,
                burst: int | None = None) -> Admission:
        """Takes `cost` tokens, or none.

        The bucket gains `tokens` evenly over each `period`, and holds at most `burst`, by default `tokens`.
        """
        granted, remaining, wait = self.call("acquire", key, tokens, milliseconds(period), cost, burst)
        return Admission(granted, remaining, wait / 1000)

    def reset(self, key: Data) -> None:
        """Fills the bucket."""
        self.post("reset", key)


@dataclass(slots=True)
class LeaseHolder:
    owner: str
    token: int
    end: float  # seconds since 1970, by the object's clock


class Lease(Handle):
    """Named leases.

    A holder can be paused past its end without knowing, so whatever a lease guards should refuse a fencing
    token that is lower than one it has seen.
    """
    _TYPE = "lease"

    def acquire(self, name: Data, owner: Data, ttl: Duration, *, tied: bool = False) -> int | None:
        """A fencing token above 0 and every earlier one. None while anybody holds the name, `owner` too.

        A lease that is `tied` also ends as soon as this handle is closed or its process dies.
        """
        method, client = ("acquire_tied", [self.client()]) if tied else ("acquire", [])
        token: int | None = self.call(method, name, owner, milliseconds(ttl), *client)
        return token

    def renew(self, name: Data, token: int, ttl: Duration) -> bool:
        """Makes the lease end `ttl` seconds from now. False if the token no longer holds it."""
        return bool(self.call("renew", name, token, milliseconds(ttl)))

    def release(self, name: Data, token: int) -> bool:
        return bool(self.call("release", name, token))

    def holder(self, name: Data) -> LeaseHolder | None:
        held = self.call("holder", name)
        return None if held is None else LeaseHolder(held[0], held[1], held[2] / 1e9)
