"""The hot loops, compiled. They hold no policy, and check every length that they are given.

Each has a plain twin that the tests hold it equal to: `reference.py`, and for the two batch
functions the general `Driver` of `mlcblk.schemes`. Imports nothing else from mlcblk.
"""

from mlcblk.kernels._native import (
    compare,
    crc32c,
    decode_stream,
    encode_stream,
    page_sums,
    program_pairs,
    read_pairs,
    recode,
    remap,
    schedule,
    set_simd,
)

__all__ = [
    "compare",
    "crc32c",
    "decode_stream",
    "encode_stream",
    "page_sums",
    "program_pairs",
    "read_pairs",
    "recode",
    "remap",
    "schedule",
    "set_simd",
]
