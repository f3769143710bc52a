"""The address of each sector."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mlcblk import kernels
from mlcblk.image import paging
from mlcblk.image.tables import Tables, TableSpec, runs
from mlcblk.kernels.layouts import LOST, PAGE, UNMAPPED

_PER_PAGE = PAGE // 4


class SectorMap:
    """`addresses` may be paged out: look only within a span that `spans` has just given."""

    def __init__(self, tables: Tables, row_slots: int, changed_rows: set[int]) -> None:
        self._table, live = tables["map"], tables["live"]
        assert self._table.pager
        self._pager = self._table.pager
        self.addresses: NDArray[np.uint32] = self._table.array
        self.live_sectors = int(live.array.sum())
        # The kernel takes hold of a memoryview faster than of an array.
        self._view = self.addresses.data
        views = self._view, self._table.dirty.data, live.array.data, live.dirty.data
        self._remap = partial(kernels.remap, *views, changed_rows, row_slots)

    @staticmethod
    def tables(sectors: int) -> list[TableSpec]:
        return [TableSpec("map", "<u4", sectors, paged=True)]

    def allow_for(self, programmed: int) -> None:
        """The map may take as much memory as it would if no sector had been written twice."""
        self._pager.budget = paging.BUDGET + programmed // _PER_PAGE

    def run(self, first: int, count: int) -> list[int]:
        if self._pager.partial:
            self._table.part(first, count)
        return self._view[first : first + count].tolist()

    def at(self, lba: int) -> int:
        return self.run(lba, 1)[0]

    def of(self, lbas: NDArray[np.uint32]) -> NDArray[np.uint32]:
        if self._pager.partial:
            self._pager.require((lbas // _PER_PAGE).tolist())
        return self.addresses[lbas]

    def assign(self, lbas: Sequence[int], addresses: list[int]) -> None:
        if self._pager.partial:
            self._pager.require([lba // _PER_PAGE for lba in lbas])
        self.live_sectors += self._remap(lbas, addresses)

    def clear(self, span: slice) -> None:
        lbas = (np.flatnonzero(self.addresses[span]) + span.start).tolist()
        self.assign(lbas, [UNMAPPED] * len(lbas))

    def spans(self, first: int = 0, end: int | None = None) -> Iterator[slice]:
        """The stretches of LBAs in which any can be mapped."""
        return self._table.spans(first, len(self.addresses) if end is None else end)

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
