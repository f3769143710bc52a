"""Schemes that are a `PairCode` on four-level cells. A compiled driver runs them in batches."""

from collections.abc import Iterable
from copy import copy
from itertools import pairwise

from mlcblk.codes.layers import FOUR_LEVELS, PairCode
from mlcblk.errors import OptionError
from mlcblk.medium.profile import Profile
from mlcblk.schemes.base import Scheme, Wordline, Zone
from mlcblk.units import SECTOR


def threshold_mask(thresholds: Iterable[int]) -> int:
    return sum(1 << threshold for threshold in set(thresholds))


class PairScheme(Scheme):
    cells = 65536
    code: PairCode
    single_level_code: PairCode

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        if profile.levels != FOUR_LEVELS:
            raise OptionError(f"{self.name} needs four-level cells")
        self.slots = self.code.extents(self.cells)[-1].stop // SECTOR

    def read_thresholds(self, layer: int, top: int) -> tuple[int, ...]:
        return self.code.read_thresholds(layer, top)

    def encode(self, wordline: Wordline, payload: bytes) -> int:
        wordline.levels = self.code.encode(wordline.levels, wordline.fill, payload)
        layers = self._layers_of(wordline.fill, len(payload))
        return len({t for layer in layers for t in self.code.pre_read_thresholds(layer)})

    def decode(self, wordline: Wordline, start: int, length: int) -> tuple[bytes, int]:
        top = max(self._layers_of(0, wordline.fill), default=0)
        layers = self._layers_of(start, length)
        sensings = len({t for layer in layers for t in self.read_thresholds(layer, top)})
        return self.code.decode(wordline.levels, start, length), sensings

    def cells_of(self, wordline: Wordline, start: int, length: int) -> list[range]:
        pieces = self.code.pieces(self.cells, start, length)
        return [range(cells.start, cells.stop) for _, _, cells in pieces]

    def zones(self, wordline: Wordline) -> list[Zone]:
        """DREAM's zones: Ti is the pairs that hold i bits."""
        pieces = self.code.pieces(self.cells, 0, wordline.fill)
        edges = sorted({0, self.cells, *(cells.stop for _, _, cells in pieces)})
        return [
            Zone(
                f"T{sum(self.code.layers[i].bits for i, _, cells in pieces if cells.stop >= end)}",
                range(first, end),
            )
            for first, end in pairwise(edges)
        ]

    def single_level(self) -> Scheme:
        scheme = copy(self)
        scheme.code = self.single_level_code
        scheme.slots = self.cells // 8 // SECTOR
        return scheme

    def _layers_of(self, start: int, length: int) -> list[int]:
        return [index for index, _, _ in self.code.pieces(self.cells, start, length)]
