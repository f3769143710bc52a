"""A user-space drive backed by emulated multi-level cells.

The names below are public and stay compatible. Everything else may move.
"""

from typing import TYPE_CHECKING, Any

from mlcblk.errors import (
    DriveError,
    ImageBusyError,
    ImageError,
    MlcblkError,
    OptionError,
    PowerCutError,
)

if TYPE_CHECKING:
    from mlcblk.drive import Drive

__all__ = [
    "Drive",
    "DriveError",
    "ImageBusyError",
    "ImageError",
    "MlcblkError",
    "OptionError",
    "PowerCutError",
]


def __getattr__(name: str) -> Any:
    # Imported late, so that `mlcblk --help` does not wait for NumPy.
    if name == "Drive":
        from mlcblk.drive import Drive

        return Drive
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
