"""The Gray map of ordinary flash: levels 0 to 3 stand for 11, 10, 00 and 01.

`SLC`, `CONVENTIONAL` and `MULTIPAGE` are `PairCode`s, with `encode` and `decode`.
"""

from mlcblk.codes.layers import PairCode, PairLayer


def gray_levels(levels: int) -> list[int]:
    """The level for each value of a cell's bits. Level 0 is all ones, and neighbours differ in
    one bit."""
    values = [(levels - 1) ^ level ^ level >> 1 for level in range(levels)]
    return [values.index(value) for value in range(levels)]


_LEVEL_OF = [str(level) for level in gray_levels(4)]

CONVENTIONAL = PairCode(
    PairLayer("both pages", {"00": [first + second for first in _LEVEL_OF for second in _LEVEL_OF]})
)

_LOWER_PAGE = PairLayer("lower page", {"00": ("11", "10", "01", "00")})

# An upper bit of 0 takes level 0 to 3, or level 1 to 2. A bit of 1 leaves the cell alone.
_UPPER = {"0": "30", "1": "21"}
_UPPER_PAGE = PairLayer(
    "upper page",
    {a + b: [x + y for x in _UPPER[a] for y in _UPPER[b]] for a in _UPPER for b in _UPPER},
)

SLC = PairCode(_LOWER_PAGE)
MULTIPAGE = PairCode(_LOWER_PAGE, _UPPER_PAGE)
