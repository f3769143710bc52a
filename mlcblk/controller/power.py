"""Simulated loss of power."""

import numpy as np

from mlcblk.controller.assembly import Controller, describe
from mlcblk.ftl.collector import Collector
from mlcblk.ftl.ecc import Ecc
from mlcblk.image.store import Store
from mlcblk.image.tables import Tables
from mlcblk.kernels.layouts import Bytes
from mlcblk.kernels.packing import cell_bits, pack, unpack
from mlcblk.ledger.accounts import Ledger
from mlcblk.medium.profile import NandProfile, Profile
from mlcblk.medium.wear import Wear


def cut(dying: Controller, unprotected: bool) -> Controller:
    """The drive as it comes back: at its last checkpoint, and if `unprotected` with the latest
    program stopped part-way."""
    dying.medium.save()  # to frames that the checkpoint does not use
    settings, plan = describe(dying.store.file)
    store = Store(dying.store.file, plan)
    store.load()
    store.heal()
    _keep_the_books(dying, store.tables)
    revived, log = Controller(store, settings), dying.ftl.log
    revived.claim_frames()
    revived.ledger.clock_us = dying.ledger.clock_us
    if unprotected and log.latest_address and log.sequence != revived.ftl.log.sequence:
        _tear(dying, revived, dying.settings.geometry.place(log.latest_address)[0])
    revived.ftl.log.arm_cut(None, False)
    revived.ledger.count_power_cut()
    revived.checkpoint()
    return revived


def _keep_the_books(dying: Controller, tables: Tables) -> None:
    """What happened to the cells did happen, so wear and the ledger do not go back."""
    dying.ledger.post()
    old, geometry = dying.store.tables, dying.settings.geometry
    for spec in (*Ledger.tables(), *Wear.tables(geometry), *Ecc.tables(), *Collector.tables()):
        tables.take_changes(old, spec.name)
    tables.take_changes(old, "segments")
    touched = tables["log"].array["touched_rows"][0] = dying.ftl.log.rows.touched
    worn, states = (
        side["wordlines"].array[: touched * geometry.row_wordlines] for side in (old, tables)
    )
    changed = np.flatnonzero(worn["damage"] != states["damage"])
    states["damage"][changed] = worn["damage"][changed]
    tables["wordlines"].touch_each(changed)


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
