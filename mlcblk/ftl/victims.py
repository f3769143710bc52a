"""Which row is taken next: by garbage collection, by static wear levelling, and by AdaMS."""

import random
import re
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mlcblk.errors import OptionError
from mlcblk.ftl.log import Log
from mlcblk.ftl.rows import Rows, State

Candidates = NDArray[np.intp]
Shares = NDArray[np.float64]
Policy = Callable[[Log, Candidates, Shares], int]

# Assumptions. Static levelling lets rows differ by this share of their life, or this many cycles.
_TOLERATED_SHARE, _TOLERATED_CYCLES = 0.01, 3
_CHOICES = 8


def _greedy(log: Log, rows: Candidates, share: Shares) -> int:
    """The smallest live share; of equals, the least damaged."""
    emptiest = rows[share == share.min()]
    return int(emptiest[np.argmin(log.rows.wear[emptiest])])


def _fifo(log: Log, rows: Candidates, share: Shares) -> int:
    return int(rows[np.argmin(log.rows.table["closed"][rows])])


def _cost_benefit(log: Log, rows: Candidates, share: Shares) -> int:
    """Rosenblum and Ousterhout's rule: the space freed times its data's age, over the work."""
    if not share.all():
        return _greedy(log, rows, share)
    age = log.sequence + 1 - log.rows.table["written"][rows]
    return int(rows[np.argmax((1 - share) * age / (1 + share))])


def _d_choice(choices: int, log: Log, rows: Candidates, share: Shares) -> int:
    """The greedy choice among a few rows drawn at random."""
    draws = random.Random(f"{log.seed} {log.sequence} {len(rows)}")
    drawn = draws.sample(range(len(rows)), min(choices, len(rows)))
    return _greedy(log, rows[drawn], share[drawn])


_POLICIES: dict[str, Policy] = {"greedy": _greedy, "fifo": _fifo, "cost-benefit": _cost_benefit}


def policy(spec: str) -> Policy:
    if match := re.fullmatch(r"d-choice(?::d=([1-9]\d{0,5}))?", spec, re.ASCII):
        return partial(_d_choice, int(match[1] or _CHOICES))
    if spec not in _POLICIES:
        raise OptionError(
            f"there is no collection policy {spec!r}; "
            f"choose from {', '.join(_POLICIES)}, d-choice or d-choice:d=N"
        )
    return _POLICIES[spec]


def to_collect(log: Log, choose: Policy) -> int | None:
    """One of the closed rows that it would gain something to collect."""
    closed, (mlc, slc) = log.rows.in_state(State.CLOSED), log.drivers
    live = log.rows.live[closed]
    padded = (live + (mlc.unit - 1)) // mlc.unit * mlc.unit
    share = np.where(
        log.rows.is_slc[closed], live / max(slc.row_sectors, 1), padded / mlc.row_sectors
    )
    gainful = share < 1
    return choose(log, closed[gainful], share[gainful]) if gainful.any() else None


def to_level(log: Log) -> int | None:
    """The least damaged closed row, if its data has kept it well behind the free ones."""
    rows, wear = log.rows, log.medium.wear
    next_free = rows.least_worn_free()
    if next_free is None:
        return None
    ahead = wear.damage.item(next_free)
    cycle = ahead / max(wear.erases.item(next_free), 1)
    behind = ahead - max(_TOLERATED_SHARE * rows.limits[0], _TOLERATED_CYCLES * cycle)
    if behind <= 0 or not len(closed := rows.in_state(State.CLOSED)):
        return None
    coldest = int(closed[np.argmin(rows.wear[closed])])
    return coldest if rows.wear[coldest] < behind else None


def to_fold(rows: Rows) -> int | None:
    """The least recently written SLC row. It is an open one only if no other is left."""
    candidates = rows.foldable()
    closed = candidates[rows.table["state"][candidates] == State.CLOSED]
    if len(closed):
        return int(closed[np.argmin(rows.table["written"][closed])])
    return int(candidates[0]) if len(candidates) else None
