"""The spare records of a frame, as evidence."""

from mlcblk.image.frames import Frames
from mlcblk.kernels.layouts import TRAILER
from mlcblk.medium.records import RECORD_BYTES, Record, read_record


def records_in(frames: Frames, frame: int, slots: int) -> list[Record | None]:
    trailer = frames.read_end(frame, TRAILER)
    return [read_record(trailer, slot) for slot in range(slots)]


def corrected(trailer: bytes, slot: int) -> Record | None:
    """A record with one wrong byte, put right: at this length, its CRC tells which."""
    trial = bytearray(trailer)
    for at in range(slot * RECORD_BYTES, (slot + 1) * RECORD_BYTES):
        for value in range(256):
            trial[at] = value
            if record := read_record(trial, slot):
                return record
        trial[at] = trailer[at]
    return None
