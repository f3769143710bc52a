"""Each row's state and mode, and the pool of free rows."""

import heapq
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from mlcblk.image.tables import Tables, TableSpec
from mlcblk.medium.cells import Medium

ROW = np.dtype(
    [
        ("state", "<u8"),
        ("written", "<u8"),  # the sequence number at which the host last wrote any of its data
        ("closed", "<u8"),  # the sequence number at which it was filled
    ]
)


class State(IntEnum):
    FREE = 0
    OPEN = 1
    CLOSED = 2


class Rows:
    """Rows from `touched` on have never been used, and nothing looks at them."""

    def __init__(self, tables: Tables, medium: Medium, touched: int) -> None:
        self.touched = touched
        self._table, self._bitmap = tables["rows"], tables["slc_bitmap"]
        self.table = self._table.array
        self.live: NDArray[np.uint32] = tables["live"].array
        self.wear: NDArray[np.float64] = medium.wear["damage"]
        # The stored bitmap, unpacked for quick look-ups.
        bits = np.unpackbits(self._bitmap.array, count=len(self.table), bitorder="little")
        self.is_slc = bits.view(np.bool_)
        free = self.in_state(State.FREE)
        self._free = sorted(zip(self.wear[free].tolist(), free.tolist(), strict=True))

    @staticmethod
    def tables(rows: int) -> list[TableSpec]:
        return [
            TableSpec("rows", ROW, rows),
            TableSpec("live", "<u4", rows),
            TableSpec("slc_bitmap", "u1", -(-rows // 8)),
        ]

    @property
    def free_count(self) -> int:
        return len(self._free) + len(self.table) - self.touched

    def in_state(self, state: State) -> NDArray[np.intp]:
        return np.flatnonzero(self.table["state"][: self.touched] == state)

    def live_in_slc(self) -> int:
        return int(self.live[: self.touched][self.is_slc[: self.touched]].sum())

    def open(self, slc: bool) -> int:
        """Take the least damaged free row: this is the dynamic wear levelling."""
        if self.touched < len(self.table):
            row = self.touched
            self.touched += 1
        else:
            _, row = heapq.heappop(self._free)
        self._set(row, State.OPEN, written=0, closed=0)
        self.is_slc[row] = slc
        byte = row // 8
        self._bitmap.array[byte] = np.packbits(self.is_slc[8 * byte :][:8], bitorder="little")[0]
        self._bitmap.touch(byte, 1)
        return row

    def holds_data_from(self, row: int, sequence: int) -> None:
        self._set(row, State.OPEN, max(sequence, int(self.table["written"][row])), closed=0)

    def close(self, row: int, sequence: int) -> None:
        self._set(row, State.CLOSED, int(self.table["written"][row]), closed=sequence)

    def free(self, row: int) -> None:
        self._set(row, State.FREE, written=0, closed=0)
        heapq.heappush(self._free, (float(self.wear[row]), row))

    def _set(self, row: int, state: State, written: int, closed: int) -> None:
        self.table[row] = state, written, closed
        self._table.touch(row, 1)
