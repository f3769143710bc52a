"""The driver for schemes that program a whole wordline at once."""

from array import array
from collections.abc import Sequence

from mlcblk.kernels.layouts import Buffer, Column
from mlcblk.medium.cells import HeldRow
from mlcblk.schemes.driver import Driver


class WordlineDriver(Driver):
    def program(
        self, row: HeldRow, position: int, lbas: Sequence[int], payloads: list[bytes], sequence: int
    ) -> tuple[list[int], Buffer]:
        """If the payloads do not fill the last wordline, its other slots are spent on padding."""
        addresses, work = [], array("d")
        for first in range(0, len(payloads), self.unit):
            index, group = (position + first) // self.unit, payloads[first : first + self.unit]
            frame, stream = row.frames[index], b"".join(group)
            target = self.wordline(frame.copy(), 0)
            sensings = self.scheme.encode(target, stream)
            target.fill = len(stream)
            cost = self.apply(row, index, target, [range(self.scheme.cells)], sensings, len(stream))
            cost[Column.PROGRAMS], cost[Column.PADDING] = self.unit, self.unit - len(group)
            start = 0
            for slot, payload in enumerate(group):
                at = first + slot
                self.record(frame, slot, lbas[at], payload, sequence + at, start, cost, len(group))
                addresses.append(self.geometry.address(row.first_wordline + index, slot))
                start += len(payload)
            row.states["used"][index] = len(group)
            work.extend(cost)
        return addresses, memoryview(work)
