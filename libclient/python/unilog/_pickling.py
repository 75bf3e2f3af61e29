"""Objects as the messages of unilog.mp.

A message of fewer than LARGE bytes is a pickle. Any other is a parcel: the number of its parts, the size of
each, and the parts. The first part is the pickle, and the others are the buffers that it keeps out of band.
"""
from __future__ import annotations

import os
import pickle
import struct
from collections.abc import Callable
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ._native import Loan

# Every replica holds a copy of a message that is in the log, so from this size on it goes into a loan.
LARGE = 16 << 10
# Below this size, it is hardly longer than the name of a file.
_SMALL = 1 << 10

Pieces = list[bytes | bytearray | memoryview]

_reducers: dict[type, Callable[[Any], Any]] = getattr(ForkingPickler, "_extra_reducers")


class _Pickler(pickle.Pickler):
    """Has the reducers of a ForkingPickler. It reads their table and takes no copy, so it can be kept."""

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if kind in _reducers:
            return _reducers[kind](value)
        if kind.__name__ == "ndarray" and kind.__module__ == "numpy" and not value.flags.writeable:
            return value.copy("K").__reduce_ex__(5)  # or it would arrive read-only
        return NotImplemented


# Making a pickler costs more than sending a small object. Each comes with the two lists that it fills.
_idle: list[tuple[_Pickler, Pieces, Pieces]] = []


def _new_pickler() -> tuple[_Pickler, Pieces, Pieces]:
    written: Pieces = []
    buffers: Pieces = []

    def stays_in_band(buffer: pickle.PickleBuffer) -> bool:
        raw = buffer.raw()
        if len(raw) >= LARGE:
            buffers.append(raw)
        return len(raw) < LARGE

    file: Any = SimpleNamespace(write=written.append)
    return _Pickler(file, 5, buffer_callback=stays_in_band), written, buffers


def pack(value: object) -> bytes | Pieces:
    """A small message, or the pieces of a longer one, which may still be the memory of `value`."""
    try:
        pickler, written, buffers = kept = _idle.pop()
    except IndexError:
        pickler, written, buffers = kept = _new_pickler()
    pickler.dump(value)
    last: Any = written.pop()
    if written or buffers or len(last) >= LARGE:
        written.append(last)
        sizes = [sum(map(len, written)), *map(len, buffers)]
        return [struct.pack(f"{1 + len(sizes)}Q", len(sizes), *sizes), *written, *buffers]
    if len(last) >= _SMALL:
        return [last]  # and the pickler goes, since a memo that has grown is slow to clear
    pickler.clear_memo()
    _idle.append(kept)
    small: bytes = last
    return small


def fill(loan: Loan, pieces: Pieces) -> None:
    with memoryview(loan) as target:
        start = 0
        for piece in pieces:
            target[start:start + len(piece)] = piece
            start += len(piece)


def unpack(message: Any) -> Any:
    """A parcel's buffers are copied, so that they are writable and its memory can go back."""
    if len(message) < LARGE:
        return pickle.loads(message)
    with memoryview(message) as source:
        count, = struct.unpack_from("Q", source)
        size, *buffer_sizes = struct.unpack_from(f"{count}Q", source, 8)
        start = 8 * (1 + count)
        buffers = []
        end = start + size
        for buffer_size in buffer_sizes:
            buffers.append(bytearray(source[end:end + buffer_size]))
            end += buffer_size
        with source[start:start + size] as pickled:
            return pickle.loads(pickled, buffers=buffers)


class MessageFile:
    """A message for which shared memory has no room. Unpickling this gives the message's object, once."""

    def __init__(self, directory: Path, pieces: Pieces) -> None:
        self._path = directory / os.urandom(12).hex()
        try:
            with open(self._path, "xb") as file:
                os.fchmod(file.fileno(), 0o640)  # the directory says who may read it
                file.writelines(pieces)
        except OSError as error:
            self.remove()
            raise OSError(error.errno, f"the queue has no room for this object in shared memory, nor in "
                          f"{directory} ({error.strerror}); free some, or give the queue a maxsize") from None

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack_file, (str(self._path),)


def _unpack_file(path: str) -> Any:
    with open(path, "rb") as file:
        os.unlink(path)
        return unpack(file.read())
