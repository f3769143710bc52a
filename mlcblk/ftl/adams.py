"""AdaMS (Dong and Xie): spend the capacity that the host is not using on SLC mode."""

import numpy as np

from mlcblk.ftl.rows import Rows, State

POLICIES = ("performance", "off")


class Adams:
    """Keeps the live data, at its modes' densities, within the cells of the logical capacity.

    So the over-provisioning stays spare, and with two bits a cell all is SLC up to half full and
    all is MLC when full.
    """

    def __init__(self, policy: str, sectors: int, slc_row: int, mlc_row: int) -> None:
        self.enabled = policy != "off" and 0 < slc_row < mlc_row
        self._sectors = sectors
        self._slc_row, self._mlc_row = slc_row, mlc_row

    def allowance(self, live: int) -> int:
        """How many sectors may be in SLC while `live` are stored. None, short of a whole row."""
        if not self.enabled:
            return 0
        allowed = (self._sectors - live) * self._slc_row // (self._mlc_row - self._slc_row)
        return allowed if allowed >= 2 * self._slc_row else 0

    def slc_is_back(self, live: int) -> bool:
        """Whether a trim made so much room that an open MLC row is worth leaving early."""
        return self.allowance(live) >= 4 * self._slc_row


def least_recently_written(rows: Rows) -> int | None:
    """The closed SLC row to fold next."""
    closed = rows.in_state(State.CLOSED)
    candidates = closed[rows.is_slc[closed] & (rows.live[closed] > 0)]
    if not len(candidates):
        return None
    return int(candidates[np.argmin(rows.table["written"][candidates])])
