"""The driver for media whose cells can be lowered, where a slot is rewritten in place."""

import numpy as np

from mlcblk.kernels.layouts import Column
from mlcblk.medium.cells import HeldRow
from mlcblk.medium.records import Record, read_record, write_record
from mlcblk.schemes.base import Wordline
from mlcblk.schemes.driver import Driver


class RewritingDriver(Driver):
    def rewrite(
        self, row: HeldRow, index: int, slot: int, lba: int, payload: bytes, sequence: int
    ) -> list[float] | None:
        """Replace a slot's payload. Returns the line of work, or None if records are damaged."""
        frame, fill = row.frames[index], self._fills.item(row.first_wordline + index)
        separate = self.scheme.separate_slots
        records = {}
        for other in (slot,) if separate else range(row.states["used"][index]):
            record = read_record(frame, other)
            if record is None or not self.fits(record, fill):
                return None
            records[other] = record
        old, target = records[slot], self.wordline(frame.copy(), fill)
        if separate:
            sensings, end = 0, old.start + old.length
            self._replace(target, old.start, payload)
        else:
            sensings = self._recode(target, records, slot, payload)
            # A payload of another length moves those after it.
            end = old.start + old.length if target.fill == fill else max(fill, target.fill)
        cells = self.scheme.cells_of(target, old.start, end - old.start)
        cost = self.apply(row, index, target, cells, sensings, len(payload))
        cost[Column.STARTED] = 0
        self.record(frame, slot, lba, payload, sequence, old.start, cost)
        if shift := len(payload) - old.length:
            for other, record in records.items():
                if other > slot:
                    write_record(frame, other, record._replace(start=record.start + shift))
        return cost

    def _replace(self, target: Wordline, start: int, payload: bytes) -> None:
        per_byte = 8 // target.cell_bits
        for cells in self.scheme.cells_of(target, start, len(payload)):
            target.packed[cells.start // per_byte : -(-cells.stop // per_byte)] = 0
        fill, target.fill = target.fill, start
        self.scheme.encode(target, payload)
        target.fill = fill

    def _recode(self, target: Wordline, records: dict[int, Record], slot: int, new: bytes) -> int:
        """Code the wordline afresh around one new payload. Only that payload's cells come out
        changed: this is MMLP's partial rewrite. Returns the sensings of the pre-read."""
        payloads, sensings = [], []
        for other, record in records.items():
            payload, taken = self.scheme.decode(target, record.start, record.length)
            payloads.append(new if other == slot else payload)
            sensings.append(taken)
        target.packed[:] = target.note[:] = np.uint8(0)
        target.fill = 0
        for payload in payloads:
            self.scheme.encode(target, payload)
            target.fill += len(payload)
        return max(sensings)
