"""Frames: the places in the image that hold one wordline's cells each.

A frame that the last checkpoint uses is never written. Changed cells go to another frame, and the
old one is held back until the next checkpoint. So no torn write can touch flushed data, whatever
the scheme or medium, and an erase need not wait for a sync.
"""

from array import array

import numpy as np
from numpy.typing import NDArray

from mlcblk.image.file import ImageFile
from mlcblk.image.tables import lazy_zeros
from mlcblk.kernels.layouts import Bytes

Numbers = NDArray[np.uint32]


class Frames:
    """Frames are numbered from 1, so that 0 can mean none."""

    def __init__(self, file: ImageFile, offset: int, frame_bytes: int, count: int) -> None:
        self.count = count
        self._file = file
        self._origin = offset - frame_bytes
        self._frame_bytes = frame_bytes
        self._unused = 1  # this frame and all above it are free
        self._free = array("I")
        self._held_back = array("I")
        self._epoch = 1
        self._written_in = lazy_zeros(4 * (count + 1)).view(np.uint32)

    @property
    def held_back(self) -> int:
        return len(self._held_back)

    def claim(self, in_use: Numbers) -> None:
        """Learn which frames the loaded checkpoint uses."""
        self._unused = int(in_use.max(initial=0)) + 1
        free = np.ones(self._unused, np.bool_)
        free[in_use] = free[0] = False
        self._free = array("I", np.flatnonzero(free)[::-1].astype(np.uint32).tobytes())

    def read(self, frame: int) -> bytes:
        return self._file.read(self._origin + frame * self._frame_bytes, self._frame_bytes)

    def read_end(self, frame: int, length: int) -> bytes:
        return self._file.read(self._origin + (frame + 1) * self._frame_bytes - length, length)

    def store(self, contents: Bytes) -> Numbers:
        """Write each row of `contents` to a free frame. On failure, none is taken."""
        reused = min(len(contents), len(self._free))
        added = len(contents) - reused
        assert self._unused + added <= self.count + 1, "a checkpoint was due"
        taken = sorted(self._free[len(self._free) - reused :])
        frames = np.array([*taken, *range(self._unused, self._unused + added)], np.uint32)
        breaks = (np.flatnonzero(np.diff(frames) != 1) + 1).tolist()
        for first, end in zip([0, *breaks], [*breaks, len(frames)], strict=True):
            offset = self._origin + int(frames[first]) * self._frame_bytes
            self._file.write(offset, contents[first:end])
        del self._free[len(self._free) - reused :]
        self._unused += added
        self._written_in[frames] = self._epoch
        return frames

    def release(self, frames: Numbers) -> None:
        frames = frames[frames != 0]
        young = self._written_in[frames] == self._epoch
        self._free.frombytes(frames[young][::-1].tobytes())
        self._held_back.frombytes(frames[~young].tobytes())

    def checkpointed(self) -> None:
        self._free.extend(reversed(self._held_back))
        del self._held_back[:]
        self._epoch += 1
