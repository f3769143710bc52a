"""Repairs that need the scheme's decoder."""

from mlcblk.controller.assembly import Controller
from mlcblk.kernels.layouts import TRAILER
from mlcblk.medium.records import read_record
from mlcblk.repair.records import corrected
from mlcblk.schemes.payloads import is_sector


def recover_modes(controller: Controller, lost_bytes: list[range]) -> None:
    """A row whose bit in the AdaMS bitmap is lost is SLC if its sectors read as well that way."""
    log, geometry = controller.ftl.log, controller.settings.geometry
    if not controller.ftl.adams.enabled:
        return
    for span in lost_bytes:
        for row in range(8 * span.start, min(8 * span.stop, log.rows.touched)):
            used = controller.medium.states["used"][geometry.wordlines_of(row)].max()
            if log.rows.live[row] and used <= log.drivers[True].scheme.slots:
                as_mlc = len(_unreadable(controller, row))
                log.rows.set_mode(row, slc=True)
                log.rows.set_mode(row, slc=len(_unreadable(controller, row)) <= as_mlc)


def mend_sectors(controller: Controller) -> list[str]:
    """Correct the records that can be corrected, and mark what still fails as lost."""
    log, repairs = controller.ftl.log, []
    for row in range(log.rows.touched):
        if not log.rows.live[row] or not (failing := _unreadable(controller, row)):
            continue
        tried = [lba for lba in failing if _correct_record(controller, lba)]
        lost = _unreadable(controller, row)
        repairs += [f"corrected the record of LBA {lba}" for lba in tried if lba not in lost]
        repairs += [f"marked LBA {lba} as lost" for lba in lost]
        log.lose(lost)
        # New data must not be programmed over cells that are not as they were left.
        for stream in log.streams:
            if stream.row == row:
                log.close(stream)
        controller.ftl.collector.checkpoint_if_due()
    return repairs


def _unreadable(controller: Controller, row: int) -> list[int]:
    lbas, payloads, _ = controller.ftl.log.read_row(row, count=False)
    return [lba for lba, payload in zip(lbas, payloads, strict=True) if not is_sector(payload)]


def _correct_record(controller: Controller, lba: int) -> bool:
    medium = controller.medium
    wordline, slot = medium.geometry.place(controller.ftl.log.map.at(lba))
    trailer = bytes(medium.frame(wordline)[-TRAILER:])
    record = None if read_record(trailer, slot) else corrected(trailer, slot)
    if record is None or record.lba != lba:
        return False
    medium.restore_record(wordline, slot, record)
    return True
