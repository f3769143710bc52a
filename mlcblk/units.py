"""Sizes as people write them. All are binary."""

import re
from fractions import Fraction

from mlcblk.errors import OptionError

SECTOR = 4096
KIB, MIB, GIB, TIB = (1 << shift for shift in (10, 20, 30, 40))

_SIZE = re.compile(r"(\d{1,20}(?:\.\d{1,20})?) *(?:([kmgtp])i?)?b?", re.IGNORECASE | re.ASCII)


def parse_size(text: str) -> int:
    """Bytes in `4096`, `64M`, `64MiB` or `1.5G`."""
    match = _SIZE.fullmatch(text.strip())
    if match:
        size = Fraction(match[1])
        size *= 1024 ** " kmgtp".index((match[2] or " ").lower())
        if size.denominator == 1:
            return int(size)
    raise OptionError(f"{text!r} is not a size in whole bytes; write it like 64M, 64MiB or 1G")


def format_size(size: float) -> str:
    for name, unit in (("TiB", TIB), ("GiB", GIB), ("MiB", MIB), ("KiB", KIB)):
        if size >= unit:
            return f"{size / unit:.2f}".rstrip("0").rstrip(".") + f" {name}"
    return f"{size:.0f} B"
