"""The Gray map of ordinary flash: levels 0 to 3 stand for 11, 10, 00 and 01."""

from mlcblk.codes.layers import PairCode, PairLayer

LEVEL_OF = "2310"  # by the value of two bits

CONVENTIONAL = PairCode(
    PairLayer("both pages", {"00": [first + second for first in LEVEL_OF for second in LEVEL_OF]})
)

# An erased cell reads as 1.
LOWER_PAGE = PairLayer("lower page", {"00": ("11", "10", "01", "00")})
