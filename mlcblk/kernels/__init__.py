"""The hot loops, compiled. They hold no policy, and check every length that they are given.

Each has a plain twin that the tests hold it equal to: `reference.py`, and for the two batch
functions the general `Driver` of `mlcblk.schemes`. Imports nothing else from mlcblk.
"""

from mlcblk.kernels._native import (
    compare,
    crc32c,
    decode_stream,
    decode_words,
    encode_stream,
    encode_words,
    page_sums,
    program_pairs,
    raise_groups,
    read_groups,
    read_pairs,
    recode,
    remap,
    schedule,
    set_simd,
    sum_words,
)

__all__ = [
    "compare",
    "crc32c",
    "decode_stream",
    "decode_words",
    "encode_stream",
    "encode_words",
    "page_sums",
    "program_pairs",
    "raise_groups",
    "read_groups",
    "read_pairs",
    "recode",
    "remap",
    "schedule",
    "set_simd",
    "sum_words",
]
