"""Which row garbage collection takes next, and which AdaMS folds."""

import numpy as np
from numpy.typing import NDArray

from mlcblk.ftl.log import Log
from mlcblk.ftl.rows import Rows, State

POLICIES = ("greedy",)


def _live_shares(log: Log) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The closed rows that it would gain something to collect, and the share that would move."""
    closed, (mlc, slc) = log.rows.in_state(State.CLOSED), log.drivers
    live = log.rows.live[closed]
    padded = (live + (mlc.unit - 1)) // mlc.unit * mlc.unit
    share = np.where(
        log.rows.is_slc[closed], live / max(slc.row_sectors, 1), padded / mlc.row_sectors
    )
    return closed[share < 1], share[share < 1]


def greedy(log: Log) -> int | None:
    """The row with the smallest live share; of equals, the least damaged."""
    rows, share = _live_shares(log)
    if not len(rows):
        return None
    emptiest = rows[share == share.min()]
    return int(emptiest[np.argmin(log.rows.wear[emptiest])])


def least_recently_written(rows: Rows) -> int | None:
    """The row to fold next. It is an open one only if no other is left."""
    candidates = rows.foldable()
    closed = candidates[rows.table["state"][candidates] == State.CLOSED]
    if len(closed):
        return int(closed[np.argmin(rows.table["written"][closed])])
    return int(candidates[0]) if len(candidates) else None
