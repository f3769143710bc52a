"""Makes room for new data: garbage collection, and AdaMS's folding of SLC into MLC."""

import errno
from collections.abc import Callable
from itertools import compress
from typing import cast

import numpy as np

from mlcblk.errors import DriveError
from mlcblk.ftl.adams import Adams
from mlcblk.ftl.log import Log, Stream
from mlcblk.ftl.planning import frames_for_one_step
from mlcblk.ftl.victims import Victims
from mlcblk.image.store import Store
from mlcblk.image.tables import TableSpec
from mlcblk.kernels.layouts import Buffer

COLLECTOR_COUNTS = np.dtype(
    [("erased_rows", "<u8"), ("folded_sectors", "<u8"), ("levelled_sectors", "<u8")]
)

# The work of one I/O, in order: each batch, and whether it was collection's.
Jobs = list[tuple[Buffer, bool]]


def worn_out() -> DriveError:
    return DriveError(errno.EROFS, "the drive is worn out and read-only; copy its data off")


class Collector:
    def __init__(
        self, store: Store, log: Log, adams: Adams, gc: str, checkpoint: Callable[[], None]
    ) -> None:
        self._log, self._rows, self._adams = log, log.rows, adams
        self._victims, self._checkpoint = Victims(log, gc), checkpoint
        self._frames, geometry = store.frames, log.medium.geometry
        self._most_held_back = (
            store.frames.count - geometry.wordlines - frames_for_one_step(geometry)
        )
        self._ample = 2 * frames_for_one_step(geometry)  # a step can also fill erased wordlines
        self._tables, self._table = store.tables, store.tables["collector"]
        self.counts = self._table.array[0]

    @staticmethod
    def tables() -> list[TableSpec]:
        return [TableSpec("collector", COLLECTOR_COUNTS, 1)]

    def reset_counts(self) -> None:
        self._log.ecc.reset_counts()
        self._table.array[0] = 0
        self._table.touch()

    def checkpoint_if_due(self) -> None:
        """Only a checkpoint frees the frames that are held back, and tables' changed pages."""
        frames = self._frames
        short = frames.held_back > self._most_held_back and frames.available < self._ample
        if short or self._tables.over_budget:
            self._checkpoint()

    def open_next(self, stream: Stream, jobs: Jobs) -> None:
        """Give one of the host's streams a new row."""
        log, rows = self._log, self._rows
        log.map.allow_for(log.sequence)
        self.checkpoint_if_due()
        log.close(stream)
        allowance = self._adams.allowance(log.map.live_sectors)
        while self._victims.foldable_sectors() > allowance and self._fold(jobs):
            pass
        self._level(jobs)
        # Each step removes garbage or SLC data. The bound is for a drive that is wearing out.
        for _ in range(4 * len(rows.table)):
            if rows.free_count > self._reserve() or not (self._collect(jobs) or self._fold(jobs)):
                break
        if rows.free_count <= 1:
            assert rows.ageing, "the geometry leaves garbage or SLC data to collect"
            log.worn_out = True
            raise worn_out()
        log.open(stream, stream is log.hot or self._adams.new_data_is_slc(log.map.live_sectors))

    def _reserve(self) -> int:
        """Rows that stay free. One holds any victim, until rows drop to SLC or retire."""
        if not self._rows.ageing:
            return 1
        mlc, slc = (driver.row_sectors for driver in self._log.drivers)
        return 1 + (-(-mlc // slc) if self._adams.enabled else 2)

    def _collect(self, jobs: Jobs) -> bool:
        victim = self._victims.to_collect()
        return victim is not None and self._move(victim, bool(self._rows.is_slc[victim]), jobs)

    def _level(self, jobs: Jobs) -> None:
        """Static wear levelling: move cold data off a row, so that it takes its share of wear."""
        victim = self._victims.to_level()
        if victim is not None:
            live = int(self._rows.live[victim])
            if self._move(victim, bool(self._rows.is_slc[victim]), jobs):
                self._count("levelled_sectors", live)

    def _fold(self, jobs: Jobs) -> bool:
        victim, stream = self._victims.to_fold(), self._log.moved_mlc
        if victim is None or not (self._rows.sound_count or (stream.room and not stream.slc)):
            return False
        for writer in self._log.streams:
            if writer.row == victim:
                self._log.close(writer)
        live = int(self._rows.live[victim])
        if folded := self._move(victim, False, jobs):
            self._count("folded_sectors", live)
        return folded

    def _move(self, victim: int, to_slc: bool, jobs: Jobs) -> bool:
        """Move a row's live sectors and erase it, if there is room for them."""
        log, rows = self._log, self._rows
        stream = log.moved_slc if to_slc else log.moved_mlc
        room = stream.room + rows.sound_count * log.drivers[to_slc].row_sectors
        room += (rows.free_count - rows.sound_count) * log.drivers[True].row_sectors
        if rows.live[victim] > room:
            return False
        if rows.live[victim]:
            self._evacuate(victim, stream, jobs)
        jobs.append((log.medium.erase(victim), True))
        rows.free(victim)
        self._count("erased_rows", not log.medium.profile.in_place)
        self.checkpoint_if_due()
        return True

    def _evacuate(self, victim: int, stream: Stream, jobs: Jobs) -> None:
        log = self._log
        found, read, work = log.read_row(victim)
        jobs.append((work, True))
        lbas, payloads = found, cast(list[bytes], read)
        if None in read:
            log.lose([lba for lba, payload in zip(found, read, strict=True) if payload is None])
            lbas, payloads = list(compress(found, read)), list(filter(None, read))
        done = 0
        while done < len(lbas):
            if not stream.room:
                log.close(stream)
                log.open(stream, stream is log.moved_slc)
            part = slice(done, done := done + stream.room)
            jobs.append((log.append(stream, lbas[part], payloads[part]), True))
            assert stream.row is not None
            self._rows.holds_data_from(stream.row, int(self._rows.table["written"][victim]))

    def _count(self, name: str, amount: int) -> None:
        self.counts[name] += amount
        self._table.touch()
