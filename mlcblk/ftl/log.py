"""Sectors in rows: appending to the open rows, and finding them again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcblk.ftl.ecc import Ecc
from mlcblk.ftl.planning import OPEN_ROWS
from mlcblk.ftl.rows import Rows
from mlcblk.ftl.sector_map import SectorMap
from mlcblk.image.tables import Tables, TableSpec
from mlcblk.kernels.layouts import LOST, TRAILER, Buffer
from mlcblk.medium.cells import HeldRow, Medium
from mlcblk.medium.records import RECORD_BYTES
from mlcblk.schemes.driver import Driver

LOG_STATE = np.dtype(
    [
        ("sequence", "<u8"),
        ("touched_rows", "<u8"),
        ("worn_out", "<u8"),
        ("has_lost", "<u8"),  # whether any sector was ever marked as lost
        ("cut_at", "<u8"),  # the power fails as the sequence number reaches this; 0 for never
        ("unprotected", "<u8"),
        ("open_rows", "<u8", OPEN_ROWS),  # from 1; 0 if the stream has none
        ("positions", "<u8", OPEN_ROWS),
    ]
)


_NEVER = 1 << 64


class PowerFailureError(Exception):
    """The program that a power cut was set for has begun."""

    def __init__(self, work: Buffer, by_collector: bool) -> None:
        self.job = work, by_collector


@dataclass(slots=True)
class Stream:
    """A place where sectors are appended."""

    row: int | None = None
    position: int = 0
    room: int = 0
    slc: bool = False
    held: HeldRow | None = None


class Log:
    def __init__(
        self,
        tables: Tables,
        medium: Medium,
        drivers: tuple[Driver, Driver],
        limits: tuple[float, float],
        seed: int,
    ) -> None:
        self.medium = medium
        self.drivers = drivers  # by whether the row is SLC
        self._geometry = medium.geometry
        self._table = tables["log"]
        state = self._table.array[0]
        self.sequence = int(state["sequence"])
        self.rows = Rows(tables, medium.wear, int(state["touched_rows"]), limits)
        self.worn_out = bool(state["worn_out"])
        self.has_lost = bool(state["has_lost"])
        self._cut_at, self.unprotected = int(state["cut_at"]) or _NEVER, bool(state["unprotected"])
        self.latest_address = 0
        self.seed = seed
        self.ecc = Ecc(tables, medium, seed)
        self.map = SectorMap(tables, self._geometry.row_slots)
        self._is_slc = self.rows.is_slc.data
        # Moved data has outlived its neighbours, so it is kept apart from new data.
        self.new, self.hot, self.moved_mlc, self.moved_slc = self.streams = [
            Stream() for _ in range(OPEN_ROWS)
        ]
        for at, stream in enumerate(self.streams):
            if row := int(state["open_rows"][at]):
                self._point(stream, row - 1, int(state["positions"][at]))

    @staticmethod
    def tables(sectors: int, rows: int) -> list[TableSpec]:
        return [
            TableSpec("log", LOG_STATE, 1),
            *Ecc.tables(),
            *Rows.tables(rows),
            *SectorMap.tables(sectors),
        ]

    def save(self) -> None:
        """Bring the image's frames and the tables up to date, ahead of a checkpoint."""
        self.medium.save()
        rows = [0 if stream.row is None else stream.row + 1 for stream in self.streams]
        positions = [stream.position for stream in self.streams]
        flags = self.worn_out, self.has_lost, self._cut_at % _NEVER, self.unprotected
        self._table.array[0] = self.sequence, self.rows.touched, *flags, rows, positions
        self._table.touch()

    def driver(self, row: int) -> Driver:
        return self.drivers[self._is_slc[row]]

    def open(self, stream: Stream, slc: bool) -> None:
        self._point(stream, self.rows.open(slc, self.sequence), 0)

    def _point(self, stream: Stream, row: int, position: int) -> None:
        stream.row, stream.position, stream.slc = row, position, bool(self._is_slc[row])
        stream.room = self.driver(row).row_sectors - position

    def close(self, stream: Stream) -> None:
        if stream.row is not None:
            self.medium.release(stream.row)
            if stream is self.new or stream is self.hot:
                self.rows.holds_data_from(stream.row, self.sequence)
            self.rows.close(stream.row, self.sequence)
            stream.row = stream.held = None
            stream.position = stream.room = 0

    def append(self, stream: Stream, lbas: Sequence[int], payloads: list[bytes]) -> Buffer:
        """Program sectors that fit the stream's room, and map them. Returns the work."""
        if stream.held is None:
            assert stream.row is not None
            stream.held = self.medium.hold(stream.row, stream.slc)
        driver = self.drivers[stream.slc]
        if self.sequence + len(payloads) > self._cut_at:
            last = self._cut_at - self.sequence
            lbas, payloads = lbas[:last], payloads[:last]
        addresses, work = driver.program(
            stream.held, stream.position, lbas, payloads, self.sequence
        )
        self.map.assign(lbas, addresses)
        count = len(addresses) + -len(addresses) % driver.unit
        stream.position += count
        stream.room -= count
        if self.programmed(count, addresses[-1]):
            raise PowerFailureError(work, stream is self.moved_mlc or stream is self.moved_slc)
        return work

    def programmed(self, slots: int, latest_address: int) -> bool:
        """Returns whether the power fails."""
        self.sequence += slots
        self.latest_address = latest_address
        return self.sequence >= self._cut_at

    def arm_cut(self, programs: int | None, unprotected: bool) -> None:
        self._cut_at = _NEVER if programs is None else self.sequence + programs
        self.unprotected = unprotected

    @property
    def cut_armed(self) -> bool:
        return self._cut_at != _NEVER

    def lose(self, lbas: list[int]) -> None:
        """These sectors are EIO until they are written or trimmed."""
        self.map.assign(lbas, [LOST] * len(lbas))
        self.has_lost |= bool(lbas)

    def _read(
        self,
        driver: Driver,
        addresses: list[int],
        lbas: Sequence[int],
        frames: list[Buffer],
        count: bool = True,
    ) -> tuple[list[bytes | None], Buffer]:
        if self.medium.wear.peak < self.ecc.onset:
            return driver.read(addresses, lbas, frames)
        return self.ecc.read(driver, addresses, lbas, frames, count)

    def fetch(self, lbas: Sequence[int], addresses: list[int]) -> tuple[list[bytes | None], Buffer]:
        """The payloads of mapped sectors, None for any that fails its check, and the work."""
        slots, row_slots = self._geometry.slots, self._geometry.row_slots
        if len(addresses) == 1:
            place = addresses[0] - 1
            driver = self.drivers[self._is_slc[place // row_slots]]
            return self._read(driver, addresses, lbas, [self.medium.frame(place // slots)])
        wordlines = [(address - 1) // slots for address in addresses]
        frame_of = {wordline: self.medium.frame(wordline) for wordline in set(wordlines)}
        frames = [frame_of[wordline] for wordline in wordlines]
        modes = [self._is_slc[(address - 1) // row_slots] for address in addresses]
        if len(set(modes)) == 1:
            return self._read(self.drivers[modes[0]], addresses, lbas, frames)
        payloads: dict[int, bytes | None] = {}
        work = b""
        for slc, driver in enumerate(self.drivers):
            chosen = [at for at, mode in enumerate(modes) if mode == slc]
            found, cost = self._read(
                driver,
                [addresses[at] for at in chosen],
                [lbas[at] for at in chosen],
                [frames[at] for at in chosen],
            )
            payloads.update(zip(chosen, found, strict=True))
            work += bytes(cost)
        return [payloads[at] for at in range(len(addresses))], work

    def read_row(
        self, row: int, count: bool = True
    ) -> tuple[list[int], list[bytes | None], Buffer]:
        """A row's live sectors in the order written: their LBAs, payloads, and the work.

        Their bit errors are added to the stats if `count`.
        """
        geometry, wordlines = self._geometry, self._geometry.wordlines_of(row)
        first = geometry.address(wordlines.start, 0)
        frames = [self.medium.frame(number) for number in range(wordlines.start, wordlines.stop)]
        trailers = b"".join([bytes(frame[-TRAILER:]) for frame in frames])
        records = np.frombuffer(trailers, "<u4").reshape(len(frames), -1, RECORD_BYTES // 4)
        named = records[:, : geometry.slots, 0].reshape(-1).clip(max=len(self.map.addresses) - 1)
        lbas = named[self.map.addresses[named] == first + np.arange(len(named))]
        if len(lbas) != self.rows.live[row]:  # a damaged record names the wrong sector
            lbas = np.array(self.map.search(first, first + geometry.row_slots - 1), np.uint32)
        index, slot = np.divmod(self.map.addresses[lbas] - first, geometry.slots)
        driver = self.driver(row)
        order = np.lexsort((index, slot, index // (geometry.dies if driver.unit == 1 else 1)))
        lbas = lbas[order]
        payloads, work = self._read(
            driver,
            self.map.addresses[lbas].tolist(),
            lbas.tolist(),
            [frames[at] for at in index[order].tolist()],
            count,
        )
        return lbas.tolist(), payloads, work
