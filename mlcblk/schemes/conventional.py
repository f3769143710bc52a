"""Ordinary MLC: each sector has its own cells, Gray coded and programmed level by level."""

from mlcblk.codes.gray import CONVENTIONAL, LOWER_PAGE
from mlcblk.codes.layers import PairCode
from mlcblk.schemes.paired import PairScheme


class Conventional(PairScheme):
    name = "conventional"
    code = CONVENTIONAL
    single_level_code = PairCode(LOWER_PAGE)

    def program_us(self, sources: bytes) -> float:
        return self.profile.program_us(sources, verifies=1)
