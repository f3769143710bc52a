"""Simulated loss of power."""

import numpy as np

from mlcblk.controller.assembly import Controller
from mlcblk.kernels.layouts import Bytes
from mlcblk.kernels.packing import cell_bits, pack, unpack
from mlcblk.medium.profile import NandProfile, Profile


def cut(dying: Controller, unprotected: bool) -> Controller:
    """The drive as it comes back: at its last checkpoint, and if `unprotected` with the latest
    program stopped part-way."""
    revived = Controller.load(dying.store.file, read_only=False)
    log = dying.ftl.log
    if unprotected and log.latest_address and log.sequence != revived.ftl.log.sequence:
        _tear(dying, revived, dying.settings.geometry.place(log.latest_address)[0])
    revived.ftl.log.arm_cut(None, False)
    revived.ledger.count_power_cut()
    revived.checkpoint()
    return revived


def _tear(dying: Controller, revived: Controller, wordline: int) -> None:
    geometry, medium, log = revived.settings.geometry, revived.medium, revived.ftl.log
    row = wordline // geometry.row_wordlines
    reopened = dying.ftl.log.rows.table["opened"][row] != log.rows.table["opened"][row]
    if reopened or not medium.states["used"][wordline]:
        return  # those cells held nothing that was flushed
    bits = cell_bits(geometry.levels)
    before, target = (
        unpack(np.frombuffer(side.frame(wordline), np.uint8, geometry.cell_bytes), bits)
        for side in (medium, dying.medium)
    )
    medium.overwrite(wordline, pack(_half_way(before, target, medium.profile), bits))
    # Nothing can be programmed over a torn wordline.
    for stream in log.streams:
        if stream.row == row:
            log.close(stream)


def _half_way(before: Bytes, target: Bytes, profile: Profile) -> Bytes:
    """The levels after half of a flash program's pulses, or after PCM's first pulse."""
    if not isinstance(profile, NandProfile):
        return np.where(before == target, before, np.uint8(0))
    pulses = np.array(profile.pulses)
    start, end = (pulses.take(levels, mode="clip") for levels in (before, target))
    reached = np.searchsorted(pulses, start + (end - start).max() / 2, side="right") - 1
    levels: Bytes = np.minimum(reached.astype(np.uint8), target)
    return levels
