"""Whole sectors by LBA: what the drive asks of the FTL."""

import errno
from collections.abc import Callable, Sequence

from mlcblk.errors import DriveError
from mlcblk.ftl.adams import Adams
from mlcblk.ftl.collector import Collector, Jobs
from mlcblk.ftl.log import Log
from mlcblk.ftl.planning import frames_for_one_step
from mlcblk.image.store import Store
from mlcblk.image.tables import TableSpec
from mlcblk.kernels.layouts import LOST, UNMAPPED
from mlcblk.medium.cells import Medium
from mlcblk.schemes.base import Scheme
from mlcblk.schemes.pair_driver import driver_for
from mlcblk.schemes.payloads import sector_of
from mlcblk.units import SECTOR

BLANK_SECTOR = bytes(SECTOR)


class Translator:
    """Each method adds the work that it caused to `jobs`, even if it then fails."""

    def __init__(
        self,
        store: Store,
        medium: Medium,
        scheme: Scheme,
        adams: str,
        checkpoint: Callable[[], None],
    ) -> None:
        drivers = driver_for(scheme, medium), driver_for(scheme.single_level(), medium)
        self.log = Log(store.tables, medium, drivers)
        sectors = len(self.log.map.addresses)
        self.adams = Adams(adams, sectors, drivers[1].row_sectors, drivers[0].row_sectors)
        self.collector = Collector(store.tables, self.log, self.adams, self._recycle_frames)
        self._payloads = drivers[0].payloads
        self._map = self.log.map.view
        self._frames = store.frames
        geometry = medium.geometry
        self._most_held_back = (
            store.frames.count - geometry.wordlines - frames_for_one_step(geometry)
        )
        self._checkpoint = checkpoint

    @staticmethod
    def tables(sectors: int, rows: int) -> list[TableSpec]:
        return [*Collector.tables(), *Log.tables(sectors, rows)]

    def write(self, lba: int, sectors: memoryview, jobs: Jobs) -> None:
        log, stream, payloads = self.log, self.log.new, self._payloads(sectors)
        while len(payloads) > stream.room:
            if room := stream.room:
                jobs.append((log.append(stream, range(lba, lba + room), payloads[:room]), False))
                lba, payloads = lba + room, payloads[room:]
            self._recycle_frames()
            self.collector.open_next(jobs)
        jobs.append((log.append(stream, range(lba, lba + len(payloads)), payloads), False))

    def read(self, lba: int, count: int, jobs: Jobs) -> list[bytes]:
        addresses: list[int] = self._map[lba : lba + count].tolist()
        if LOST in addresses:
            raise _unreadable(lba + addresses.index(LOST))
        if UNMAPPED not in addresses:
            return self._fetch(range(lba, lba + count), addresses, jobs)
        lbas = [lba + at for at, address in enumerate(addresses) if address]
        found = iter(self._fetch(lbas, list(filter(None, addresses)), jobs) if lbas else ())
        return [next(found) if address else BLANK_SECTOR for address in addresses]

    def _fetch(self, lbas: Sequence[int], addresses: list[int], jobs: Jobs) -> list[bytes]:
        payloads, work = self.log.fetch(lbas, addresses)
        jobs.append((work, False))
        sectors: list[bytes] = []
        for payload in payloads:
            sector = payload and sector_of(payload)
            if not sector:
                raise _unreadable(lbas[len(sectors)])
            sectors.append(sector)
        return sectors

    def trim(self, lba: int, end: int) -> None:
        log = self.log
        log.map.clear(lba, end)
        if not log.new.slc and self.adams.slc_is_back(log.map.live_sectors):
            log.close(log.new)

    def _recycle_frames(self) -> None:
        if self._frames.held_back > self._most_held_back:
            self._checkpoint()


def _unreadable(lba: int) -> DriveError:
    return DriveError(
        errno.EIO, f"sector {lba} fails its CRC; write or trim it whole to replace it"
    )
