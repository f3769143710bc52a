"""Runs a scheme against the medium, a batch of sectors at a time, and prices what happened."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mlcblk.kernels import crc32c
from mlcblk.kernels.layouts import Buffer, Column, blank_work
from mlcblk.kernels.packing import cell_bits
from mlcblk.medium.cells import HeldRow, Medium
from mlcblk.medium.records import (
    RECORD_BYTES,
    Record,
    read_record,
    record_cells,
    record_offset,
    spare_damage,
)
from mlcblk.schemes.base import Scheme, Wordline
from mlcblk.schemes.payloads import compressed_payloads, raw_payloads
from mlcblk.units import SECTOR


class Driver:
    """The driver for any scheme."""

    def __init__(self, scheme: Scheme, medium: Medium) -> None:
        self.scheme = scheme
        self.medium = medium
        self.geometry = medium.geometry
        self.row_sectors = scheme.slots * medium.geometry.row_wordlines
        self.payloads = compressed_payloads if scheme.compresses else raw_payloads
        self._fills = medium.states["fill"]

    def program(
        self, row: HeldRow, position: int, lbas: Sequence[int], payloads: list[bytes], sequence: int
    ) -> tuple[list[int], Buffer]:
        """Program a row's slots from `position` on. Returns their addresses and the work."""
        dies, slots = self.geometry.dies, self.scheme.slots
        addresses, work = [], blank_work(len(payloads))
        for at, (lba, payload) in enumerate(zip(lbas, payloads, strict=True)):
            # Sectors take the dies in turn, so that neighbours are programmed side by side.
            turn, die = divmod(position + at, dies)
            index = turn // slots * dies + die
            addresses.append(self.geometry.address(row.first_wordline + index, turn % slots))
            self._append(row, index, lba, payload, sequence + at, work[at])
            work[at, Column.DIE] = die
        return addresses, work

    def _append(
        self,
        row: HeldRow,
        index: int,
        lba: int,
        payload: bytes,
        sequence: int,
        work: NDArray[np.float64],
    ) -> None:
        profile, frame, state = self.medium.profile, row.frames[index], row.states[index]
        slot, start = int(state["used"]), int(state["fill"])
        target = self.wordline(frame.copy(), start)
        sensings = self.scheme.encode(target, payload)
        damage, sources = self.medium.program(row, index, target.packed)
        program_us = self.scheme.program_us(sources) + sensings * profile.sense_us
        record = Record(lba, crc32c(payload), sequence, start, len(payload), program_us, damage)
        packed = record.pack()
        frame[record_offset(frame, slot) :][:RECORD_BYTES] = np.frombuffer(packed, np.uint8)
        state["used"], state["fill"] = slot + 1, start + len(payload)
        work[Column.PROGRAM_US] = program_us
        work[Column.TRANSFER_US] = profile.transfer_us * len(payload) / SECTOR
        work[Column.DAMAGE] = damage
        work[Column.SPARE_DAMAGE] = spare_damage(record_cells(packed), profile.damage_weights)
        work[Column.SENSINGS] = sensings
        work[Column.PROGRAMS] = 1
        work[Column.STORED_BYTES] = len(payload)
        work[Column.STARTED] = slot == 0

    def read(
        self, addresses: list[int], lbas: Sequence[int], frames: list[Buffer]
    ) -> tuple[list[bytes | None], Buffer]:
        """The payload at each address, or None where it fails a check, and the work."""
        profile = self.medium.profile
        payloads: list[bytes | None] = []
        work = blank_work(len(addresses))
        for address, lba, frame, cost in zip(addresses, lbas, frames, work, strict=True):
            number, slot = self.geometry.place(address)
            cost[Column.DIE] = number % self.geometry.dies
            record, fill = read_record(frame, slot), self._fills.item(number)
            if record is None or record.lba != lba or not self.fits(record, fill):
                payloads.append(None)
                continue
            wordline = self.wordline(frame, fill)
            payload, sensings = self.scheme.decode(wordline, record.start, record.length)
            payloads.append(payload if crc32c(payload) == record.payload_crc else None)
            cost[Column.SENSINGS] = sensings
            cost[Column.SENSE_US] = sensings * profile.sense_us
            cost[Column.TRANSFER_US] = profile.transfer_us * record.length / SECTOR
        return payloads, work

    def fits(self, record: Record, fill: int) -> bool:
        """Whether a record's extent can lie in a wordline that holds `fill` bytes."""
        end = record.start + record.length
        return record.length <= SECTOR and end <= fill <= self.scheme.slots * SECTOR

    def wordline(self, frame: Buffer, fill: int) -> Wordline:
        packed = np.frombuffer(frame, np.uint8, self.geometry.cell_bytes)
        return Wordline(packed, cell_bits(self.geometry.levels), fill)
