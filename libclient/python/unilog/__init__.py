"""Objects that the processes of one host share through Unilog.

    with unilog.Kv("sessions") as kv:
        kv["ada"] = "42"

Every string argument may be `str` (stored as UTF-8) or `bytes`. Kv, Queue and the others return `str`, and
BytesKv, BytesQueue and so on return `bytes`. A time is a `timedelta`, or a number of seconds.
"""
try:
    from ._native import version as __version__
except ImportError as error:
    raise ImportError(f"unilog cannot load its extension or libunilog ({error}); install Unilog and then "
                      "this package again, or add the library's directory to LD_LIBRARY_PATH") from error

from ._batch import Batch, Ticket
from ._following import BytesSubscriber, Entry, Subscriber, Watch
from ._handle import BytesObject, Handle, Method, Object, Settings
from ._kv import BytesKv, Kv
from ._native import Loan, View
from ._queues import BytesQueue, BytesStack, Queue, Stack
from ._types import (
    Admission, BytesConsensus, BytesSet, Consensus, Counter, Lease, LeaseHolder, RateLimit, Set,
)
from ._work import BytesWorkQueue, DeadLetter, Job, JobCounts, WorkQueue
from .errors import (
    Closed, Damaged, Diverged, Error, Exists, Failed, Gap, InUse, InvalidArgument, LogFull, NoDaemon, NoSlot,
    NotFound, OutcomeUnknown, PermissionDenied, ReadOnly, Rejected, SettingsMismatch, SystemFailure, Timeout,
    TooLarge, TypeMismatch, VersionMismatch,
)

__all__ = [
    "Admission", "Batch", "BytesConsensus", "BytesKv", "BytesObject", "BytesQueue", "BytesSet", "BytesStack",
    "BytesSubscriber", "BytesWorkQueue", "Closed", "Consensus", "Counter", "Damaged", "DeadLetter",
    "Diverged", "Entry", "Error", "Exists", "Failed", "Gap", "Handle", "InUse", "InvalidArgument", "Job",
    "JobCounts", "Kv", "Lease", "LeaseHolder", "Loan", "LogFull", "Method", "NoDaemon", "NoSlot", "NotFound",
    "Object", "OutcomeUnknown", "PermissionDenied", "Queue", "RateLimit", "ReadOnly", "Rejected", "Set",
    "Settings", "SettingsMismatch", "Stack", "Subscriber", "SystemFailure", "Ticket", "Timeout", "TooLarge",
    "TypeMismatch", "VersionMismatch", "View", "Watch", "WorkQueue", "__version__",
]
