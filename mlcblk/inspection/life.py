"""The stats of wear, of the life that is left, and of bit errors."""

from typing import Any

from mlcblk.controller.assembly import Controller
from mlcblk.ftl.ecc import COUNTS
from mlcblk.ftl.rows import State
from mlcblk.inspection.figures import figure, ratio
from mlcblk.kernels.layouts import Column

_TERABYTE = 1e12


def wear(controller: Controller) -> dict[str, Any]:
    rows, geometry, by_row = (
        controller.ftl.log.rows,
        controller.settings.geometry,
        controller.medium.wear,
    )
    untouched, unused_cycles = geometry.rows - rows.touched, int(by_row.erases[by_row.unused])
    cycles, damage = by_row.erases[: rows.touched], rows.wear[: rows.touched]
    sound, usable = (rows.untouched_within(limit) for limit in rows.limits)
    worn = int(((damage > rows.limits[0]) & (damage <= rows.limits[1])).sum()) + usable - sound
    worst = controller.medium.worst_damage(rows.touched).max(initial=by_row.worst[by_row.unused])
    return {
        "pe_min": int(cycles.min(initial=unused_cycles) if untouched else cycles.min()),
        "pe_mean": ratio(int(cycles.sum()) + untouched * unused_cycles, geometry.rows),
        "pe_max": int(cycles.max(initial=unused_cycles if untouched else 0)),
        "worst_per_cell": figure(worst),
        "mlc_limit": figure(_limit(controller)),
        "slc_limit": figure(controller.settings.profile.limits[1]),
        "worn_blocks": worn * geometry.dies,
        "retired_blocks": (len(rows.in_state(State.RETIRED)) + untouched - usable) * geometry.dies,
        "read_only": controller.ftl.log.worn_out,
    }


def _limit(controller: Controller) -> float:
    return controller.settings.profile.limits[controller.settings.scheme.two_levels]


def life(controller: Controller) -> dict[str, Any]:
    """The drive's life is the damage that takes all its cells to their limit."""
    geometry, ledger = controller.settings.geometry, controller.ledger
    budget = _limit(controller) * geometry.wordlines * geometry.cells
    spent, (written, per_byte) = ledger.work_ever()[Column.DAMAGE], ledger.wear_rate()
    left = 0 if controller.ftl.log.worn_out else max(budget - spent, 0)
    return {
        "used": ratio(spent, budget),
        "written_tb": written / _TERABYTE,
        "projected_tbw": (written + left / per_byte) / _TERABYTE if per_byte else None,
        "days": figure(controller.medium.wear.today()),
    }


def errors(controller: Controller) -> dict[str, Any]:
    counts = dict(zip(COUNTS, controller.ftl.log.ecc.counts.tolist(), strict=True))
    return {
        **counts,
        "raw_bit_error_rate": counts["raw_bits"] / max(counts["bits_read"], 1),
        "bits_per_drift": ratio(counts["raw_bits"], counts["drifted_cells"]),
    }
