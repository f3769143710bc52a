"""The row with the highest score, without looking at every row."""

import numpy as np
from numpy.typing import NDArray

_GROUP = 128


class Ranking:
    """Keeps the best of each group of rows, for several scores at once. 0 rules a row out."""

    def __init__(self, rows: int, kinds: int) -> None:
        groups = -(-rows // _GROUP)
        self.scores = np.zeros((kinds, groups * _GROUP))
        self._grouped = self.scores.reshape(kinds, groups, _GROUP)
        self._best = np.zeros((kinds, groups))

    def update(self, rows: NDArray[np.intp], scores: NDArray[np.float64]) -> None:
        self.scores[:, rows] = scores
        groups = np.unique(rows // _GROUP) if self._best.shape[1] > 1 else slice(None)
        self._best[:, groups] = self._grouped[:, groups].max(axis=2)

    def update_one(self, row: int, scores: tuple[float, ...]) -> None:
        self.scores[:, row] = scores
        self._best[:, row // _GROUP] = self._grouped[:, row // _GROUP].max(axis=1)

    def best(self, kind: int) -> int | None:
        """Of equals, the first."""
        group = int(self._best[kind].argmax())
        if not self._best.item(kind, group):
            return None
        return group * _GROUP + int(self._grouped[kind, group].argmax())
