"""Minimal maximum-level programming (Berman and Birk, 2016).

The kth write to a cell uses only its lowest k + 1 levels. The tables are the paper's Figure 5.
"""

from mlcblk.codes.layers import PairCode, PairLayer

BASE = PairLayer("base", {"00": ("00", "01", "10", "11")})

THIRD = PairLayer(
    "third",
    {"00": ("00", "12"), "01": ("01", "02"), "10": ("10", "20"), "11": ("11", "21")},
)

FOURTH = PairLayer(
    "fourth",
    {
        "00": ("00", "22"),
        "01": ("01", "23"),
        "10": ("10", "32"),
        "11": ("11", "33"),
        "12": ("12", "13"),
        "02": ("02", "03"),
        "20": ("20", "30"),
        "21": ("21", "31"),
    },
)

MMLP = PairCode(BASE, THIRD, FOURTH)
