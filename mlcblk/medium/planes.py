"""Two SLC wordlines share a frame, which halves what the host must write and cache for them.

The even wordline takes the low bit of every two, and the odd one the high bit.
"""

import numpy as np

from mlcblk.kernels.layouts import PLANE_RECORDS, SHARED_MARK, TRAILER, Plane

_MARK = bytes([SHARED_MARK]) * (TRAILER - 2 * PLANE_RECORDS)


def plane_in(trailer: bytes, wordline: int) -> Plane:
    """Where a frame would hold a wordline, going by the frame alone."""
    return Plane(Plane.LOW + wordline % 2) if trailer.endswith(_MARK) else Plane.WHOLE


def own_trailer(frame: bytes, plane: int) -> bytes:
    """One wordline's part of a frame's trailer, as it would be in a frame of its own."""
    if not plane:
        return frame[-TRAILER:]
    first = len(frame) - TRAILER + (PLANE_RECORDS if plane == Plane.HIGH else 0)
    return frame[first : first + PLANE_RECORDS].ljust(TRAILER, b"\0")


def own_frame(frame: bytes, plane: int) -> bytes:
    if not plane:
        return frame
    cells = np.frombuffer(frame, "<u4", (len(frame) - TRAILER) // 4)
    if plane == Plane.HIGH:
        cells = cells >> 1
    return bytes(cells & 0x55555555) + own_trailer(frame, plane)
