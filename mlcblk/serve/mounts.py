"""The kernel's mount table, as far as it concerns mlcblk."""

import errno
import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from mlcblk.serve.errors import ServeError

SUBTYPE = "mlcblk"


@dataclass(frozen=True)
class Mount:
    directory: Path
    image: Path  # as it was named when it was mounted
    device: str  # major:minor, which the kernel reuses after an unmount
    owner: int

    def is_stale(self) -> bool:
        return is_disconnected(self.directory)

    def aliases(self) -> list["Mount"]:
        """Every place where this filesystem is mounted now."""
        return [m for m in mounts() if (m.device, m.image) == (self.device, self.image)]

    def stale_error(self) -> ServeError:
        return ServeError(
            f"{self.directory} is a stale mount of {self.image}, whose server is gone; "
            f"clear it with `mlcblk umount {shlex.quote(str(self.directory))}`"
        )


def resolve(path: Path) -> Path:
    """The name that the mount table would use. Stale mounts and symlink loops do not raise."""
    return Path(os.path.realpath(path))


def is_disconnected(directory: Path) -> bool:
    # statfs always asks the server, whereas stat may be answered from the kernel's cache.
    try:
        os.statvfs(directory)
    except OSError as error:
        return error.errno in (errno.ENOTCONN, errno.ECONNABORTED)
    return False


def mounts() -> list[Mount]:
    """The mounted drives, oldest first. This asks no server, so a server may call it."""
    try:
        table = Path("/proc/self/mountinfo").read_bytes()
    except FileNotFoundError:
        return []
    found = []
    for line in table.split(b"\n"):
        place, _, filesystem = (part.split(b" ") for part in line.partition(b" - "))
        if filesystem[0] == f"fuse.{SUBTYPE}".encode():
            owner = re.search(rb"user_id=(\d+)", filesystem[2])
            directory, image = _unescape(place[4]), _unescape(filesystem[1])
            found.append(Mount(directory, image, place[2].decode(), int(owner[1]) if owner else 0))
    return found


def mount_at(directory: Path) -> Mount | None:
    """The topmost drive mounted on a resolved path."""
    return next((m for m in reversed(mounts()) if m.directory == directory), None)


def _unescape(field: bytes) -> Path:
    return Path(os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda m: bytes([int(m[1], 8)]), field)))
