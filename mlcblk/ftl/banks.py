"""AdaMS's Algorithm 1, in which the host sees the capacity that SLC mode takes as bad blocks.

The two halves of the address space are the two banks, and a *bank row* is one sector of each. In
SLC mode the first address takes the cells of both, and the second is EIO. All start as SLC.
"""

import errno

import numpy as np
from numpy.typing import NDArray

from mlcblk.errors import DriveError
from mlcblk.ftl.adams import Adams, Recency
from mlcblk.image.tables import Tables, TableSpec


class Banks(Adams):
    enabled = sorts_writes = True

    def __init__(self, tables: Tables, sectors: int, recency: Recency) -> None:
        self._bitmap = tables["bank_bitmap"]
        self._recency = recency
        self.rows = sectors // 2

    @staticmethod
    def tables(sectors: int) -> list[TableSpec]:
        return [TableSpec("bank_bitmap", "u1", -(-sectors // 16))]

    def _is_slc(self, lba: int, count: int) -> NDArray[np.bool_]:
        rows = np.arange(lba, lba + count) % self.rows
        slc: NDArray[np.bool_] = self._bitmap.array[rows >> 3] >> (rows & 7) & 1 == 0
        return slc

    def allowance(self, live: int) -> int:
        return self.rows

    def hot(self, lba: int, count: int, live: int) -> NDArray[np.bool_]:
        self._recency.stamp(lba, count)
        return self._is_slc(lba, count)

    def admit(self, lba: int, end: int) -> None:
        first = max(lba, self.rows)
        if first < end and (bad := self._is_slc(first, end - first)).any():
            raise DriveError(
                errno.EIO,
                f"sector {first + bad.argmax()} is the second address of an SLC row; "
                "see `mlcblk badblocks`",
            )

    def slc_rows(self) -> NDArray[np.intp]:
        bits = np.unpackbits(self._bitmap.array, count=self.rows, bitorder="little")
        return np.flatnonzero(bits == 0)

    def least_recently_written(self, count: int) -> list[int]:
        rows = self.slc_rows()
        ages = self._recency.ages(0, self.rows)[rows]
        return sorted(rows[np.argsort(~ages, kind="stable")[:count]].tolist())

    def set_mlc(self, row: int) -> None:
        self._bitmap.array[row >> 3] |= 1 << (row & 7)
        self._bitmap.touch(row >> 3, 1)
