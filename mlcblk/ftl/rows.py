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

_AGEING = 0.8  # of the MLC limit


class State(IntEnum):
    FREE = 0
    OPEN = 1
    CLOSED = 2
    RETIRED = 3


class Rows:
    """Rows from `touched` on have never been used, and nothing looks at them."""

    def __init__(
        self, tables: Tables, medium: Medium, touched: int, limits: tuple[float, float]
    ) -> None:
        self.limits = limits  # of damage per cell: for MLC mode, and for any use
        self.touched = touched
        self._table, self._bitmap = tables["rows"], tables["slc_bitmap"]
        self.table = self._table.array
        self.live: NDArray[np.uint32] = tables["live"].array
        self.wear: NDArray[np.float64] = medium.wear["damage"]
        # The stored bitmap, unpacked for quick look-ups.
        bits = np.unpackbits(self._bitmap.array, count=len(self.table), bitorder="little")
        self.is_slc = bits.view(np.bool_)
        free = self.in_state(State.FREE)
        pool = sorted(zip(self.wear[free].tolist(), free.tolist(), strict=True))
        self._sound = [entry for entry in pool if entry[0] < limits[0]]
        self._worn = pool[len(self._sound) :]
        self._written = self.table["written"]
        # Whether some row may soon drop to SLC or retire.
        self.ageing = bool(self.wear[:touched].max(initial=0) >= _AGEING * limits[0])

    @staticmethod
    def tables(rows: int) -> list[TableSpec]:
        return [
            TableSpec("rows", ROW, rows),
            TableSpec("live", "<u4", rows),
            TableSpec("slc_bitmap", "u1", -(-rows // 8)),
        ]

    @property
    def free_count(self) -> int:
        return self.sound_count + len(self._worn)

    @property
    def sound_count(self) -> int:
        """The free rows that can still be MLC."""
        return len(self._sound) + len(self.table) - self.touched

    def in_state(self, state: State) -> NDArray[np.intp]:
        return np.flatnonzero(self.table["state"][: self.touched] == state)

    def live_in_slc(self) -> int:
        return int(self.live[: self.touched][self.is_slc[: self.touched]].sum())

    def foldable(self) -> NDArray[np.intp]:
        """The SLC rows with live data that could be MLC instead."""
        used = slice(self.touched)
        return np.flatnonzero(
            self.is_slc[used] & (self.live[used] > 0) & (self.wear[used] < self.limits[0])
        )

    def open(self, slc: bool) -> int:
        """Take the least damaged free row: this is the dynamic wear levelling.

        A worn row is always SLC, so it is the first choice for that and the last for MLC.
        """
        row: int
        if self._worn and (slc or not self.sound_count):
            row, slc = heapq.heappop(self._worn)[1], True
        elif self.touched < len(self.table):
            row = self.touched
            self.touched += 1
        else:
            row = heapq.heappop(self._sound)[1]
        self.table[row] = State.OPEN, 0, 0
        self._table.touch(row, 1)
        self.is_slc[row] = slc
        byte = row // 8
        self._bitmap.array[byte] = np.packbits(self.is_slc[8 * byte :][:8], bitorder="little")[0]
        self._bitmap.touch(byte, 1)
        return row

    def holds_data_from(self, row: int, sequence: int) -> None:
        self._written[row] = max(sequence, self._written.item(row))
        self._table.touch(row, 1)

    def close(self, row: int, sequence: int) -> None:
        self.table[row] = State.CLOSED, self._written[row], sequence
        self._table.touch(row, 1)

    def free(self, row: int) -> None:
        """Put an erased row in the pool that its damage allows, or retire it."""
        wear = self.wear.item(row)
        self.ageing |= wear >= _AGEING * self.limits[0]
        retired = wear >= self.limits[1]
        self.table[row] = State.RETIRED if retired else State.FREE, 0, 0
        self._table.touch(row, 1)
        if not retired:
            heapq.heappush(self._worn if wear >= self.limits[0] else self._sound, (wear, row))
