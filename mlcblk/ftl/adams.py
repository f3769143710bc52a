"""AdaMS (Dong and Xie): spend the capacity that the host is not using on SLC mode."""

import numpy as np
from numpy.typing import NDArray

from mlcblk.image.tables import Tables, TableSpec

POLICIES = ("performance", "lifetime", "banked", "off")

# A sector is hot if it is written again within this share of the capacity. An assumption: the
# paper leaves that to a monitor which it does not describe.
_HOT_WINDOW = 1 / 8


class Adams:
    """The policy `off`, and what the others have in common."""

    enabled = False
    sorts_writes = False  # whether `hot` is to be asked

    def allowance(self, live: int) -> int:
        """How many sectors may be in SLC while `live` are stored."""
        return 0

    def new_data_is_slc(self, live: int) -> bool:
        return False

    def slc_is_back(self, live: int) -> bool:
        """Whether a trim made so much room that an open MLC row is worth leaving early."""
        return False

    def hot(self, lba: int, count: int, live: int) -> NDArray[np.bool_]:
        """Note a write, and say which of its sectors go to SLC."""
        return np.zeros(count, np.bool_)


class _WithinCapacity(Adams):
    """Keeps the live data, at its modes' densities, within the cells of the logical capacity.

    So the over-provisioning stays spare, and with two bits a cell all may be SLC up to half full
    and all is MLC when full.
    """

    enabled = True

    def __init__(self, sectors: int, slc_row: int, mlc_row: int) -> None:
        self._sectors = sectors
        self._slc_row, self._mlc_row = slc_row, mlc_row

    def allowance(self, live: int) -> int:
        allowed = (self._sectors - live) * self._slc_row // (self._mlc_row - self._slc_row)
        return allowed if allowed >= 2 * self._slc_row else 0


class Performance(_WithinCapacity):
    """All new data goes to SLC while there is room."""

    def new_data_is_slc(self, live: int) -> bool:
        return self.allowance(live) > 0

    def slc_is_back(self, live: int) -> bool:
        return self.allowance(live) >= 4 * self._slc_row


class Recency:
    """When the host last wrote each sector, counted in sectors written. 0 is never."""

    def __init__(self, tables: Tables) -> None:
        self._table, self._clock = tables["recency"], tables["recency_clock"]

    @staticmethod
    def tables(sectors: int) -> list[TableSpec]:
        return [TableSpec("recency_clock", "<u4", 1), TableSpec("recency", "<u4", sectors)]

    def ages(self, lba: int, count: int) -> NDArray[np.uint32]:
        stamps = self._table.array[lba : lba + count]
        return np.where(stamps, self._clock.array - stamps, np.iinfo(np.uint32).max)

    def stamp(self, lba: int, count: int) -> None:
        stamps = self._clock.array + np.arange(1, count + 1, dtype=np.uint32)  # wraps around
        self._table.array[lba : lba + count], self._clock.array[0] = stamps, stamps[-1]
        self._table.touch(lba, count)
        self._clock.touch()


class Lifetime(_WithinCapacity):
    """Data starts in MLC, and what is rewritten often goes to SLC, which wears more slowly."""

    sorts_writes = True

    def __init__(self, sectors: int, slc_row: int, mlc_row: int, recency: Recency) -> None:
        super().__init__(sectors, slc_row, mlc_row)
        self._recency = recency

    def hot(self, lba: int, count: int, live: int) -> NDArray[np.bool_]:
        window = min(self.allowance(live), self._sectors * _HOT_WINDOW)
        hot = self._recency.ages(lba, count) + np.arange(count) < window
        self._recency.stamp(lba, count)
        return hot
