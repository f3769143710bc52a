"""Mounting and unmounting through fusermount3, the set-uid helper that lets any user do so."""

import os
import re
import shutil
import socket
import subprocess
from pathlib import Path

from mlcblk.serve.errors import ServeError
from mlcblk.serve.loop import BusyError
from mlcblk.serve.mounts import SUBTYPE

DEVICE = "/dev/fuse"


def require_fuse() -> None:
    _program()
    try:
        os.close(os.open(DEVICE, os.O_RDWR))
    except PermissionError:
        raise ServeError(
            f"no permission to open {DEVICE}; give this user access (its usual mode is 0666), "
            "or run as root"
        ) from None
    except OSError as error:
        raise ServeError(
            f"FUSE is not available ({DEVICE}: {error.strerror}); run `modprobe fuse`, "
            f"or start the container with `--device {DEVICE} --cap-add SYS_ADMIN`"
        ) from None


def mount(image: Path, directory: Path, *, allow_other: bool) -> int:
    """Mount, and return the descriptor on which the kernel's requests arrive."""
    name = re.sub(r"([\\,])", r"\\\1", str(image))
    options = f"fsname={name},subtype={SUBTYPE},default_permissions"
    if allow_other:
        options += ",allow_other"
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            failure = _run("-o", options, "--", str(directory), channel=theirs.fileno())
        if failure:
            raise ServeError(f"cannot mount on {directory}: {failure}")
        descriptor = socket.recv_fds(ours, 1, 1)[1][0]
    os.set_inheritable(descriptor, False)
    return descriptor


def unmount(directory: Path, *, lazy: bool = False) -> None:
    failure = _run("-uz" if lazy else "-u", "--", str(directory))
    if failure.endswith("busy"):
        raise BusyError(
            f"{directory} is busy; close what uses it (`fuser -vm` and `losetup -l` tell), "
            "then try again"
        )
    if failure:
        raise ServeError(f"cannot unmount {directory}: {failure}")


def _program() -> str:
    program = shutil.which("fusermount3")
    if program is None:
        raise ServeError("fusermount3 is not on the PATH; install the fuse3 package")
    return program


def _run(*arguments: str, channel: int | None = None) -> str:
    """What fusermount3 complained of, or nothing if it succeeded."""
    environment = {**os.environ, "LC_ALL": "C"}
    if channel is not None:
        environment["_FUSE_COMMFD"] = str(channel)
    result = subprocess.run(
        [_program(), *arguments],
        env=environment,
        pass_fds=() if channel is None else (channel,),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        start_new_session=True,  # Ctrl-C must not stop it halfway
    )
    if result.returncode == 0:
        return ""
    complaint = os.fsdecode(result.stderr).strip().rpartition("fusermount3: ")[2]
    return complaint or f"fusermount3 exited with status {result.returncode}"
