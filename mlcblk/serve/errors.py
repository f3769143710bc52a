"""Failures of serving, as opposed to those of the drive."""

from mlcblk.errors import MlcblkError


class ServeError(MlcblkError):
    """A drive that cannot be mounted, unmounted or reached."""


def describe(error: BaseException) -> str:
    """One line for a person, whatever was raised."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, MlcblkError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory; free some, or use a smaller drive"
    return f"unexpected {type(error).__name__}: {error}; MLCBLK_DEBUG=1 shows where"
