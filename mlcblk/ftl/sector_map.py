"""The address of each sector."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mlcblk import kernels
from mlcblk.image.tables import Tables, TableSpec, runs
from mlcblk.kernels.layouts import LOST, UNMAPPED


class SectorMap:
    def __init__(self, tables: Tables, row_slots: int) -> None:
        self._table, live = tables["map"], tables["live"]
        self.addresses: NDArray[np.uint32] = self._table.array
        self.live_sectors = int(live.array.sum())
        self._row_slots = row_slots
        arrays = (self.addresses, self._table.dirty, live.array, live.dirty)
        # The kernel takes hold of a memoryview faster than of an array.
        self.view, self._dirty, self._live, self._live_dirty = (array.data for array in arrays)

    @staticmethod
    def tables(sectors: int) -> list[TableSpec]:
        return [TableSpec("map", "<u4", sectors)]

    def assign(self, lbas: Sequence[int], addresses: list[int]) -> None:
        self.live_sectors += kernels.remap(
            self.view, self._dirty, self._live, self._live_dirty, self._row_slots, lbas, addresses
        )

    def clear(self, first: int, end: int) -> None:
        for span in self.spans(first, end):
            lbas = (np.flatnonzero(self.addresses[span]) + span.start).tolist()
            self.assign(lbas, [UNMAPPED] * len(lbas))

    def spans(self, first: int = 0, end: int | None = None) -> list[slice]:
        """The stretches of LBAs in which any can be mapped."""
        return list(self._table.spans(first, len(self.addresses) if end is None else end))

    def lost(self) -> list[tuple[int, int]]:
        """(first LBA, count) of the sectors that are marked as lost."""
        lbas = np.array(self.search(LOST, LOST), np.intp)
        return list(runs(lbas, longest=len(lbas)))

    def search(self, low: int, high: int) -> list[int]:
        """The LBAs whose address is from `low` to `high`. It scans the whole map."""
        found = []
        for span in self.spans():
            part = self.addresses[span]
            found += (np.flatnonzero((part >= low) & (part <= high)) + span.start).tolist()
        return found
