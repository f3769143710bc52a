"""Codes for fast writes (CNL) and fast reads (FNCL), after Hemo and Cassuto.

A word is `n` cells of `q` levels. A CNL word uses at most `omega` different levels, an FNCL word
at most `omega` consecutive ones, and a word of their fixed baseline only the lowest `omega`.
Level 0 counts as a level in use, as it does in the paper's theorems.

>>> code = CnlCode(n=8, q=8, omega=4)
>>> code.words, code.bits
(3189376, 21)
>>> code.unrank(code.rank((7, 0, 4, 1, 0, 0, 7, 1)))
(7, 0, 4, 1, 0, 0, 7, 1)
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, exp, floor, log, perm
from typing import NamedTuple

import numpy as np

from mlcblk.errors import OptionError
from mlcblk.kernels.enumerative import (
    rank_sparse,
    rank_window,
    stirling,
    unrank_sparse,
    unrank_window,
)
from mlcblk.kernels.layouts import Bytes

Word = tuple[int, ...]
MOST_CELLS = MOST_LEVELS = 256


@dataclass(frozen=True)
class WordCode(ABC):
    """A set of words, numbered from 0."""

    n: int
    q: int
    omega: int

    def __post_init__(self) -> None:
        if not 1 <= self.n <= MOST_CELLS:
            raise OptionError(f"a word cannot have {self.n} cells; give n from 1 to {MOST_CELLS}")
        if not 2 <= self.q <= MOST_LEVELS:
            raise OptionError(f"a cell cannot have {self.q} levels; give q from 2 to {MOST_LEVELS}")
        if not 1 <= self.omega <= self.q:
            raise OptionError(
                f"a word cannot use {self.omega} levels; give omega from 1 to {self.q}"
            )

    @abstractmethod
    def level_sets(self, size: int) -> int:
        """How many sets of `size` levels a word may use, for a size up to omega."""

    @abstractmethod
    def _rank(self, word: Sequence[int]) -> int | None: ...

    @abstractmethod
    def _unrank(self, rank: int) -> list[int]: ...

    @cached_property
    def _words_by_levels(self) -> dict[int, int]:
        sizes = range(1, min(self.n, self.omega) + 1)
        return {size: _onto(self.n, size) * self.level_sets(size) for size in sizes}

    @cached_property
    def words(self) -> int:
        return sum(self._words_by_levels.values())

    @property
    def bits(self) -> int:
        """The whole bits that a word stores. The words ranked 2**bits and up stay unused."""
        return self.words.bit_length() - 1

    @property
    def rate(self) -> float:
        """The information rate: 1 if every word is allowed (Definition 3)."""
        return log(self.words, self.q) / self.n

    @property
    def mean_levels(self) -> float:
        """The levels in use, and so the steps of a write, over all words (Theorem 3)."""
        return sum(size * count for size, count in self._words_by_levels.items()) / self.words

    @property
    def equivalent_omega(self) -> float:
        """The number of fixed levels that would give the same rate."""
        return exp(log(self.words) / self.n)

    def rank(self, word: Iterable[int]) -> int:
        """The number of a word. Raises OptionError if it is not in the code."""
        levels = [int(level) for level in word]
        rank = self._rank(levels) if len(levels) == self.n else None
        if rank is None:
            raise OptionError(f"{levels} is not a word of {self}; give one that unrank returns")
        return rank

    def unrank(self, rank: int) -> Word:
        """The word with a number."""
        if not 0 <= rank < self.words:
            raise OptionError(f"{self} has no word {rank}; give 0 to {self.words - 1}")
        return tuple(self._unrank(int(rank)))

    def encode(self, data: bytes) -> Bytes:
        """The levels of the words that hold `data`, the last one filled up with zero bits."""
        count, text = self.words_for(len(data)), "".join(f"{byte:08b}" for byte in data)
        text = text.ljust(count * self.bits, "0")
        ranks = (int(text[at : at + self.bits], 2) for at in range(0, len(text), self.bits))
        return np.array([self._unrank(rank) for rank in ranks], np.uint8).reshape(-1)

    def decode(self, levels: Bytes, length: int) -> bytes:
        """The first `length` bytes in `levels`. Cells that are no word read as zero bits."""
        cells = self.words_for(length) * self.n
        if len(levels) < cells:
            raise OptionError(f"{len(levels)} cells do not hold {length} bytes; give {cells}")
        words = np.asarray(levels[:cells]).reshape(-1, self.n).tolist()
        text = "".join(f"{(self._rank(word) or 0) % 2**self.bits:0{self.bits}b}" for word in words)
        return int(text[: 8 * length] or "0", 2).to_bytes(length, "big")

    def words_for(self, length: int) -> int:
        """The words that `length` bytes take."""
        if not self.bits:
            raise OptionError("a code of one word stores nothing; give omega of 2 or more")
        return -(-8 * length // self.bits)


class CnlCode(WordCode):
    """At most omega different levels (Definition 2). Words with fewer levels come first."""

    def level_sets(self, size: int) -> int:
        return comb(self.q, size)

    def _rank(self, word: Sequence[int]) -> int | None:
        return rank_sparse(word, self.q, self.omega)

    def _unrank(self, rank: int) -> list[int]:
        return unrank_sparse(rank, self.n, self.q)


class FnclCode(WordCode):
    """At most omega consecutive levels (Definition 9). Lower words come first."""

    def level_sets(self, size: int) -> int:
        return comb(self.omega, size) + (self.q - self.omega) * comb(self.omega - 1, size - 1)

    def _rank(self, word: Sequence[int]) -> int | None:
        return rank_window(word, self.q, self.omega)

    def _unrank(self, rank: int) -> list[int]:
        return unrank_window(rank, self.n, self.omega)


class FixedCode(WordCode):
    """Only the lowest omega levels: the baseline that the paper calls Fixed and FixCons."""

    def level_sets(self, size: int) -> int:
        return comb(self.omega, size)

    def _rank(self, word: Sequence[int]) -> int | None:
        return rank_window(word, self.omega, self.omega)

    def _unrank(self, rank: int) -> list[int]:
        return unrank_window(rank, self.n, self.omega)


def breadth_first_write(word: Iterable[int]) -> list[Word]:
    """The cells after each step of Algorithm 1. There is a step for each level in use."""
    targets = [int(level) for level in word]
    return [tuple(min(target, step) for target in targets) for step in sorted(set(targets))]


class Reading(NamedTuple):
    levels: Word  # as the measurements alone give them
    thresholds: tuple[int, ...]  # those measured, in order


def read_from_middle(cells: Sequence[int], q: int) -> Reading:
    """Algorithm 2: measure at q/2, then upwards and downwards for as long as cells lie there."""
    return _read_outwards(cells, q, q // 2)


def read_from_bottom(cells: Sequence[int], q: int) -> Reading:
    """The baseline's scan: measure upwards from threshold 1 until no cell is active."""
    return _read_outwards(cells, q, 1)


def _read_outwards(cells: Sequence[int], q: int, first: int) -> Reading:
    active = {first: [level >= first for level in cells]}
    high = low = first
    while high < q - 1 and any(active[high]):
        high += 1
        active[high] = [level >= high for level in cells]
    while low > 1 and not all(active[low]):
        low -= 1
        active[low] = [level >= low for level in cells]
    levels = tuple(low - 1 + int(sum(cell)) for cell in zip(*active.values(), strict=True))
    return Reading(levels, tuple(active))


def worst_write_time_ratio(n: int, q: int, omega: int) -> float:
    """WTR: the steps of the baseline's slowest write over CNL's, at the same rate."""
    return CnlCode(n, q, omega).equivalent_omega / omega


def mean_write_time_ratio(n: int, q: int, omega: int) -> float:
    """The same for the mean write (Figure 1). The baseline reaches a fractional number of levels
    by sharing its space between the whole numbers on either side."""
    code = CnlCode(n, q, omega)
    lower = min(floor(code.equivalent_omega), q - 1)
    below, above = (FixedCode(n, q, levels).mean_levels for levels in (lower, lower + 1))
    return (below + (above - below) * (code.equivalent_omega - lower)) / code.mean_levels


def measurement_ratio(n: int, q: int, omega: int | None = None) -> float:
    """EMR: the baseline's measurements over FNCL's, at the same rate (Definition 11).

    omega is q/2 unless given. The ratio holds from there up to q - 2.
    """
    code = FnclCode(n, q, q // 2 if omega is None else omega)
    return code.equivalent_omega / (code.omega + 1)


def asymptotic_measurement_ratio(n: int, q: int) -> float:
    """The paper's approximation of EMR for q much greater than n (Theorem 6)."""
    return exp(log(n + 1) / n) * (1 - (n - 1) / (n + 1) / q)


def naive_rate_bound(q: int, measurements: int) -> float:
    """No code that is read in so many measurements has a higher rate (Theorem 7)."""
    return min(measurements * log(2, q), 1.0)


def rate_bound(n: int, q: int, measurements: int) -> float:
    """The tighter bound, from the words that so many measurements can settle (Theorem 8)."""
    words = sum(
        _onto(n, size) * _sets_in_runs(q, size, runs, ends)
        for size in range(1, min(n, q) + 1)
        for runs in range(1, size + 1)
        for ends in range(3)
        if size + runs - ends <= measurements
    )
    return log(max(words, 1), q) / n


def _sets_in_runs(q: int, size: int, runs: int, ends: int) -> int:
    """The sets of `size` levels that form `runs` runs and hold `ends` of levels 0 and q - 1."""
    if size == q:
        return int(runs == 1 and ends == 2)
    if runs < ends:
        return 0
    return comb(2, ends) * comb(size - 1, runs - 1) * comb(q - size - 1, runs - ends)


@cache
def _onto(n: int, size: int) -> int:
    """The words of `n` cells that use every one of `size` given levels."""
    return perm(size) * stirling(n, size)
