"""An exception for each error code of the library."""


class Error(Exception):
    """A write that fails has had no effect, unless the error is Rejected or OutcomeUnknown.

    TooLarge for a response is the other exception, and its message says so.
    """
    code = 0


class InvalidArgument(Error, ValueError):
    """A name, an option or a method is not allowed."""
    code = 1


class NotFound(Error):
    """There is no such object."""
    code = 2


class Exists(Error):
    """The name is taken."""
    code = 3


class NoDaemon(Error):
    """The operation needs the daemon, which does not answer."""
    code = 4


class PermissionDenied(Error):
    """The object's or the instance's mode forbids it."""
    code = 5


class TypeMismatch(Error):
    """The object has another type, or another version of it."""
    code = 6


class VersionMismatch(Error):
    """A format or the daemon is of another version."""
    code = 7


class NoSlot(Error):
    """The object has as many clients as it allows."""
    code = 8


class LogFull(Error):
    """The log had no room within the time limit."""
    code = 9


class TooLarge(Error):
    """The invocation can never fit, or its response is over the limit."""
    code = 10


class Rejected(Error):
    """The type's method threw; this is its message."""
    code = 11


class ReadOnly(Error):
    """The handle or the object takes no writes."""
    code = 12


class Timeout(Error):
    """A wait for the keeper ran out."""
    code = 13


class OutcomeUnknown(Error):
    """The write is in the log, but its response or its durability could not be confirmed."""
    code = 14


class Gap(Error):
    """The entries asked for are no longer kept."""
    code = 15


class InUse(Error):
    """Processes have the object open."""
    code = 16


class Damaged(Error):
    """A segment or a file holds something impossible."""
    code = 17


class Failed(Error):
    """The object's keeper cannot go on."""
    code = 18


class Closed(Error):
    """The handle was closed, or the object removed."""
    code = 19


class SystemFailure(Error):
    """A system call failed."""
    code = 20


class SettingsMismatch(Error):
    """The object is less durable, or open to more users, than was asked for."""
    code = 21


class Diverged(Error):
    """This handle's replica disagrees with the keeper's."""
    code = 22


_BY_CODE = {kind.code: kind for kind in Error.__subclasses__()}


def from_code(code: int, message: str) -> Error:
    error = _BY_CODE.get(code, Error)(message)
    error.code = code
    return error
