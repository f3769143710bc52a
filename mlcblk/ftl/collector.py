"""Makes room for new data: garbage collection, and AdaMS's folding of SLC into MLC."""

from collections.abc import Callable

import numpy as np

from mlcblk.ftl import victims
from mlcblk.ftl.adams import Adams, least_recently_written
from mlcblk.ftl.log import Log
from mlcblk.image.tables import Tables, TableSpec
from mlcblk.kernels.layouts import LOST, Buffer

COLLECTOR_COUNTS = np.dtype([("erased_rows", "<u8"), ("folded_sectors", "<u8")])

# The work of one I/O, in order: each batch, and whether it was collection's.
Jobs = list[tuple[Buffer, bool]]


class Collector:
    def __init__(
        self, tables: Tables, log: Log, adams: Adams, after_erase: Callable[[], None]
    ) -> None:
        self._log, self._rows, self._adams = log, log.rows, adams
        self._after_erase = after_erase
        self._table = tables["collector"]
        self.counts = self._table.array[0]

    @staticmethod
    def tables() -> list[TableSpec]:
        return [TableSpec("collector", COLLECTOR_COUNTS, 1)]

    def reset_counts(self) -> None:
        self._table.array[0] = 0
        self._table.touch()

    def open_next(self, jobs: Jobs) -> None:
        """Give new data a new row."""
        log = self._log
        log.close(log.new)
        allowance = self._adams.allowance(log.map.live_sectors)
        while self._rows.live_in_slc() > allowance:
            self._fold(jobs)
        # One row stays free. A victim's sectors never need more than that one.
        while self._rows.free_count <= 1:
            mlc_row, slc_row = (driver.row_sectors for driver in log.drivers)
            victim = victims.greedy(self._rows, slc_row, mlc_row)
            if victim is None:
                self._fold(jobs)
            else:
                self._collect(victim, bool(self._rows.is_slc[victim]), jobs)
        log.open(log.new, slc=allowance > 0)

    def _fold(self, jobs: Jobs) -> None:
        victim = least_recently_written(self._rows)
        if victim is None:
            victim = self._log.moved_slc.row
            assert victim is not None, "the geometry leaves garbage or SLC data to collect"
            self._log.close(self._log.moved_slc)
        self._count("folded_sectors", self._collect(victim, False, jobs))

    def _collect(self, victim: int, to_slc: bool, jobs: Jobs) -> int:
        """Move a row's live sectors and erase it. Returns how many moved."""
        moved = self._evacuate(victim, to_slc, jobs) if self._rows.live[victim] else 0
        jobs.append((self._log.medium.erase(victim), True))
        self._rows.free(victim)
        self._count("erased_rows", 1)
        self._after_erase()
        return moved

    def _evacuate(self, victim: int, to_slc: bool, jobs: Jobs) -> int:
        log = self._log
        found, read, work = log.read_row(victim)
        jobs.append((work, True))
        lost = [lba for lba, payload in zip(found, read, strict=True) if payload is None]
        log.map.assign(lost, [LOST] * len(lost))
        lbas = [lba for lba, payload in zip(found, read, strict=True) if payload is not None]
        payloads = [payload for payload in read if payload is not None]
        stream = log.moved_slc if to_slc else log.moved_mlc
        done = 0
        while done < len(lbas):
            if not stream.room:
                log.close(stream)
                log.open(stream, to_slc)
            part = slice(done, done := done + stream.room)
            jobs.append((log.append(stream, lbas[part], payloads[part]), True))
            assert stream.row is not None
            self._rows.holds_data_from(stream.row, int(self._rows.table["written"][victim]))
        return len(lbas)

    def _count(self, name: str, amount: int) -> None:
        self.counts[name] += amount
        self._table.touch()
