"""Each row's state and mode, and the pools of free rows."""

import heapq
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from mlcblk.image.tables import Tables, TableSpec
from mlcblk.medium.wear import Wear

# The last three are sequence numbers.
ROW = np.dtype(
    [
        ("state", "<u8"),
        ("opened", "<u8"),
        ("written", "<u8"),  # when the host last wrote any of its data
        ("closed", "<u8"),
    ]
)

_AGEING = 0.8  # of the MLC limit
_ROUNDING = 1 + 1e-9  # a row exactly at its limit has one cycle left


class State(IntEnum):
    FREE = 0
    OPEN = 1
    CLOSED = 2
    RETIRED = 3


class Rows:
    """Rows from `touched` on have never been used, and nothing looks at them.

    A row is *sound* until its damage passes the first limit, and then *worn*: fit only for SLC.
    Past the second it is retired.
    """

    def __init__(
        self, tables: Tables, wear: Wear, touched: int, limits: tuple[float, float]
    ) -> None:
        self.limits = limits[0] * _ROUNDING, limits[1] * _ROUNDING
        self.touched = touched
        self._table, self._bitmap = tables["rows"], tables["slc_bitmap"]
        self.table = self._table.array
        self._state, self._written = self.table["state"], self.table["written"]
        self.live: NDArray[np.uint32] = tables["live"].array
        self._wear, self.wear = wear, wear.damage
        # The stored bitmap, unpacked for quick look-ups.
        bits = np.unpackbits(self._bitmap.array, count=len(self.table), bitorder="little")
        self.is_slc = bits.view(np.bool_)
        self.changed: set[int] = set()  # rows whose standing as victims may have changed
        self.all_changed = True
        self._sound: list[tuple[float, int]] = []
        self._worn: list[tuple[float, int]] = []
        self.ageing = False  # whether some row may soon drop to SLC or retire
        self.sort_free_rows()

    @staticmethod
    def tables(rows: int) -> list[TableSpec]:
        return [
            TableSpec("rows", ROW, rows),
            TableSpec("live", "<u4", rows),
            TableSpec("slc_bitmap", "u1", -(-rows // 8)),
        ]

    def sort_free_rows(self) -> None:
        self._sound, self._worn, self.all_changed = [], [], True
        for row in self.in_state(State.FREE).tolist():
            self._pool(row)
        most = max(self.wear[: self.touched].max(initial=0), self.wear[self._wear.unused])
        self.ageing = bool(most >= _AGEING * self.limits[0])

    def untouched_within(self, limit: float) -> int:
        return len(self.table) - self.touched if self.wear.item(self._wear.unused) <= limit else 0

    @property
    def free_count(self) -> int:
        return len(self._sound) + len(self._worn) + self.untouched_within(self.limits[1])

    @property
    def sound_count(self) -> int:
        """The free rows that can still be MLC."""
        return len(self._sound) + self.untouched_within(self.limits[0])

    def least_worn_free(self) -> int | None:
        """None while there are rows that have never been used."""
        pool = self._sound or self._worn
        return pool[0][1] if pool and self.touched == len(self.table) else None

    def in_state(self, state: State) -> NDArray[np.intp]:
        return np.flatnonzero(self._state[: self.touched] == state)

    def live_in_slc(self) -> int:
        return int(self.live[: self.touched] @ self.is_slc[: self.touched])

    def open(self, slc: bool, sequence: int) -> int:
        """Take the least damaged free row: this is the dynamic wear levelling.

        A worn row is always SLC, so it is the first choice for that and the last for MLC.
        """
        if self._worn and (slc or not self.sound_count):
            row = heapq.heappop(self._worn)[1]
        elif self.untouched_within(self.limits[0 if self._sound else 1]):
            row = self.touched
        else:
            row = heapq.heappop(self._sound)[1]
        self._wear.opened(row, first_use=row == self.touched)
        self.touched = max(self.touched, row + 1)
        self.table[row] = State.OPEN, sequence, 0, 0
        self._touch(row)
        self.set_mode(row, slc or self.wear.item(row) > self.limits[0])
        return row

    def set_mode(self, row: int, slc: bool) -> None:
        self.is_slc[row] = slc
        byte = row // 8
        self._bitmap.array[byte] = np.packbits(self.is_slc[8 * byte :][:8], bitorder="little")[0]
        self._bitmap.touch(byte, 1)

    def holds_data_from(self, row: int, sequence: int) -> None:
        self._written[row] = max(sequence, self._written.item(row))
        self._touch(row)

    def close(self, row: int, sequence: int) -> None:
        self._state[row], self.table["closed"][row] = State.CLOSED, sequence
        self._touch(row)

    def free(self, row: int) -> None:
        self.ageing |= self.wear.item(row) >= _AGEING * self.limits[0]
        self.table[row] = State.FREE, 0, 0, 0
        self._touch(row)
        self._pool(row)

    def _pool(self, row: int) -> None:
        """Put an erased row in the pool that its damage allows, or retire it."""
        wear = self.wear.item(row)
        if wear > self.limits[1]:
            self._state[row] = State.RETIRED
            self._touch(row)
        else:
            heapq.heappush(self._worn if wear > self.limits[0] else self._sound, (wear, row))

    def _touch(self, row: int) -> None:
        self._table.touch(row, 1)
        self.changed.add(row)
