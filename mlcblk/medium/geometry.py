"""How cells are grouped.

A *row* is one block on each die. Its blocks are filled, collected and erased together, and share
a mode. Wordlines are numbered row by row, and within a row they take the dies in turn.
"""

from dataclasses import dataclass
from functools import cached_property

from mlcblk.kernels.layouts import TRAILER
from mlcblk.kernels.packing import cell_bits


@dataclass(frozen=True)
class Geometry:
    levels: int
    cells: int  # data cells in a wordline
    slots: int  # sectors in a full wordline
    wordlines_per_block: int
    dies: int
    channels: int
    rows: int

    @cached_property
    def cell_bytes(self) -> int:
        return self.cells * cell_bits(self.levels) // 8

    @cached_property
    def frame_bytes(self) -> int:
        return self.cell_bytes + TRAILER

    @cached_property
    def row_wordlines(self) -> int:
        return self.wordlines_per_block * self.dies

    @cached_property
    def row_slots(self) -> int:
        return self.row_wordlines * self.slots

    @property
    def wordlines(self) -> int:
        return self.rows * self.row_wordlines

    def wordlines_of(self, row: int) -> slice:
        return slice(row * self.row_wordlines, (row + 1) * self.row_wordlines)

    def address(self, wordline: int, slot: int) -> int:
        return wordline * self.slots + slot + 1

    def place(self, address: int) -> tuple[int, int]:
        """The wordline and slot of an address."""
        return divmod(address - 1, self.slots)
