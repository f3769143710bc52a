"""The figures of `Drive.stats`. docs/stats.md defines each."""

from typing import Any

import numpy as np

from mlcblk.controller.assembly import Controller
from mlcblk.ftl.planning import RESERVED_ROWS
from mlcblk.ftl.rows import State
from mlcblk.kernels.layouts import Column
from mlcblk.ledger.records import Op
from mlcblk.units import SECTOR


def stats(controller: Controller) -> dict[str, Any]:
    settings, ledger = controller.settings, controller.ledger
    geometry, profile = settings.geometry, settings.profile
    ledger.post()
    ios, sizes = ledger.accounts["ios"].tolist(), ledger.accounts["bytes"].tolist()
    host, collector = ledger.accounts["work"]
    work = host + collector
    ever = work + ledger.accounts["earlier_work"]
    written = host[Column.PROGRAMS] - host[Column.PADDING]
    programmed = work[Column.PROGRAMS]
    energy = {
        "program": work[Column.PROGRAM_US] * profile.write_mw / 1000,
        "sense": work[Column.SENSE_US] * profile.read_mw / 1000,
        "erase": work[Column.ERASE_US] * profile.write_mw / 1000,
    }
    counts = controller.ftl.collector.counts
    return {
        "drive": _drive(controller),
        "host": {
            "reads": ios[Op.READ],
            "writes": ios[Op.WRITE],
            "trims": ios[Op.TRIM],
            "flushes": ios[Op.FLUSH],
            "errors": int(ledger.accounts["errors"]),
            "bytes_read": sizes[Op.READ],
            "bytes_written": sizes[Op.WRITE],
            "bytes_trimmed": sizes[Op.TRIM],
            "sectors_written": int(written),
        },
        "utilisation": _ratio(controller.ftl.log.map.live_sectors, settings.sectors),
        "write_amplification": _ratio(programmed, written),
        "compression_ratio": _ratio(host[Column.STORED_BYTES], written * SECTOR),
        "damage": {
            "total": _figure(ever[Column.DAMAGE]),
            "per_cell": _ratio(ever[Column.DAMAGE], ever[Column.STARTED] * geometry.cells),
            "spare": _figure(ever[Column.SPARE_DAMAGE]),
            "since_reset": _figure(work[Column.DAMAGE]),
            "per_host_byte": _ratio(work[Column.DAMAGE], sizes[Op.WRITE]),
        },
        "program_us": {"mean": _ratio(work[Column.PROGRAM_US], programmed)},
        "latency_us": {op.name.lower(): each.summary() for op, each in ledger.latency.items()},
        "energy_uj": {
            name: _figure(value)
            for name, value in {"total": sum(energy.values()), **energy}.items()
        },
        "cells": {
            "sectors_programmed": int(programmed),
            "padding": int(work[Column.PADDING]),
            "sensings": int(work[Column.SENSINGS]),
        },
        "gc": {
            "erases": int(counts["erased_rows"]) * geometry.dies,
            "moved_sectors": int(collector[Column.PROGRAMS] - collector[Column.PADDING]),
            "free_blocks": controller.ftl.log.rows.free_count * geometry.dies,
        },
        "adams": _adams(controller),
        "wear": _wear(controller),
        "clock_us": _figure(ledger.idle_us),
    }


def _drive(controller: Controller) -> dict[str, Any]:
    settings, geometry = controller.settings, controller.settings.geometry
    usable = (geometry.rows - RESERVED_ROWS) * geometry.row_slots
    return {
        "size": settings.size,
        "medium": settings.profile.name,
        "scheme": settings.scheme.name,
        "scheme_spec": settings.scheme.spec,
        "adams": settings.adams,
        "gc": settings.gc,
        "over_provision": settings.over_provision,
        "usable_over_logical": _ratio(usable, settings.sectors),
        "dies": geometry.dies,
        "channels": geometry.channels,
        "blocks": geometry.rows * geometry.dies,
        "wordlines_per_block": geometry.wordlines_per_block,
        "cells_per_wordline": geometry.cells,
        "slots_per_wordline": geometry.slots,
        "levels": geometry.levels,
        "kind": settings.profile.kind,
        "bits_per_cell": _ratio(geometry.slots * SECTOR * 8, geometry.cells),
    }


def _adams(controller: Controller) -> dict[str, Any]:
    log, dies = controller.ftl.log, controller.settings.geometry.dies
    modes = log.rows.is_slc[np.flatnonzero(log.rows.live[: log.rows.touched])]
    only_slc = controller.settings.scheme.two_levels
    modes, in_slc = modes | only_slc, log.map.live_sectors if only_slc else log.rows.live_in_slc()
    return {
        "policy": controller.settings.adams,
        "slc_blocks": int(modes.sum()) * dies,
        "mlc_blocks": int((~modes).sum()) * dies,
        "slc_share": _ratio(in_slc, log.map.live_sectors),
        "folded_sectors": int(controller.ftl.collector.counts["folded_sectors"]),
    }


def _wear(controller: Controller) -> dict[str, Any]:
    rows, count = controller.ftl.log.rows, controller.settings.geometry.rows
    wear, dies = rows.wear[: rows.touched], controller.settings.geometry.dies
    cycles = controller.medium.wear["erases"][: rows.touched]
    return {
        "worst_per_cell": _figure(controller.medium.worst_damage(rows.touched).max(initial=0)),
        "mlc_limit": _figure(rows.limits[0]),
        "slc_limit": _figure(controller.settings.profile.limits[1]),
        "worn_blocks": int(((wear >= rows.limits[0]) & (wear < rows.limits[1])).sum()) * dies,
        "retired_blocks": len(rows.in_state(State.RETIRED)) * dies,
        "read_only": controller.ftl.log.worn_out,
        "pe_min": int(cycles.min()) if rows.touched == count else 0,
        "pe_mean": _ratio(int(cycles.sum()), count),
        "pe_max": int(cycles.max(initial=0)),
    }


def _figure(value: float) -> float:
    return round(float(value), 6)


def _ratio(part: float, whole: float) -> float:
    return _figure(part / whole) if whole else 0.0
