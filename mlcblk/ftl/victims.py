"""Which row garbage collection takes next."""

import numpy as np

from mlcblk.ftl.rows import Rows, State

POLICIES = ("greedy",)


def greedy(rows: Rows, slc_row: int, mlc_row: int) -> int | None:
    """The closed row with the smallest live share; of equals, the least damaged.

    None if collecting any would gain nothing.
    """
    closed = rows.in_state(State.CLOSED)
    share = rows.live[closed] / np.where(rows.is_slc[closed], slc_row, mlc_row)
    least = share.min(initial=1)
    if least >= 1:
        return None
    emptiest = closed[share == least]
    return int(emptiest[np.argmin(rows.wear[emptiest])])
