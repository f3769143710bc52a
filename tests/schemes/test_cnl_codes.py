"""CNL and FNCL as pure functions, against brute force and the paper's figures."""

import doctest
import random
from itertools import product
from math import log

import numpy as np
import pytest

from mlcblk.codes import cnl
from mlcblk.codes.cnl import CnlCode, FixedCode, FnclCode
from mlcblk.errors import OptionError

ALLOWS = {
    CnlCode: lambda word, omega: len(set(word)) <= omega,
    FnclCode: lambda word, omega: max(word) - min(word) < omega,
    FixedCode: lambda word, omega: max(word) < omega,
}


@pytest.mark.parametrize(
    ("shape", "cnl_words", "mean_levels", "fncl_words"),
    [
        ((4, 4, 2), 88, "1.9545", 46),
        ((8, 4, 2), 1_528, "1.9974", 766),
        ((8, 8, 4), 3_189_376, "3.8938", 301_436),
        ((16, 16, 8), 1_316_977_287_558_332_416, "7.831", 2_267_411_345_839_096),
    ],
)
def test_word_counts(shape, cnl_words, mean_levels, fncl_words):
    assert (CnlCode(*shape).words, FnclCode(*shape).words) == (cnl_words, fncl_words)
    assert round(CnlCode(*shape).mean_levels, len(mean_levels) - 2) == float(mean_levels)


@pytest.mark.parametrize("kind", ALLOWS)
@pytest.mark.parametrize(
    "shape", [(1, 4, 2), (4, 4, 1), (4, 4, 2), (5, 5, 3), (3, 8, 4), (5, 3, 3)]
)
def test_ranks_number_exactly_the_allowed_words(kind, shape):
    code = kind(*shape)
    every = set(product(range(code.q), repeat=code.n))
    allowed = {word for word in every if ALLOWS[kind](word, code.omega)}
    words = [code.unrank(rank) for rank in range(code.words)]
    assert sorted(words) == sorted(allowed)
    assert [code.rank(word) for word in words] == list(range(code.words))
    steps = [len(cnl.breadth_first_write(word)) for word in words]
    assert code.mean_levels == pytest.approx(np.mean(steps))
    for word in sorted(every - allowed)[:20]:
        with pytest.raises(OptionError, match="not a word"):
            code.rank(word)


@pytest.mark.parametrize("kind", ALLOWS)
@pytest.mark.parametrize("shape", [(4, 4, 2), (7, 8, 3), (64, 32, 16)])
@pytest.mark.parametrize("length", [0, 1, 100])
def test_bytes_come_back(kind, shape, length):
    code, data = kind(*shape), random.Random(1).randbytes(length)
    assert code.decode(code.encode(data), length) == data


def test_a_write_raises_cells_one_level_in_use_at_a_time():
    assert cnl.breadth_first_write((7, 0, 4, 7)) == [(0, 0, 0, 0), (4, 0, 4, 4), (7, 0, 4, 7)]


@pytest.mark.parametrize(("q", "omega"), [(4, 2), (8, 4), (8, 5), (16, 8)])
def test_reads_find_the_levels_within_the_papers_measurements(q, omega):
    most = {FnclCode: 0, FixedCode: 0}
    for word in product(range(q), repeat=3):
        for kind, read in (FnclCode, cnl.read_from_middle), (FixedCode, cnl.read_from_bottom):
            reading = read(word, q)
            assert reading.levels == word
            if ALLOWS[kind](word, omega):
                most[kind] = max(most[kind], len(reading.thresholds))
    assert most == {FnclCode: omega + 1, FixedCode: omega}
    assert cnl.read_from_middle((3, 5), 8).thresholds == (4, 5, 6, 3)


def test_ratios():
    assert round(cnl.measurement_ratio(4, 64), 3) == 1.437
    assert round(cnl.measurement_ratio(16, 32), 3) == 1.095
    assert cnl.asymptotic_measurement_ratio(4, 256) == pytest.approx(
        cnl.measurement_ratio(4, 256), rel=0.01
    )
    assert cnl.worst_write_time_ratio(4, 4, 2) == pytest.approx(88**0.25 / 2)
    assert cnl.mean_write_time_ratio(8, 8, 8) == pytest.approx(1)
    assert 1.2 < cnl.mean_write_time_ratio(8, 8, 4) < 1.3


@pytest.mark.parametrize(("n", "q"), [(4, 4), (3, 8), (5, 5)])
def test_the_bound_counts_the_words_that_few_measurements_settle(n, q):
    needed = [
        len({*word, *(level + 1 for level in word)} - {0, q})
        for word in product(range(q), repeat=n)
    ]
    for measurements in range(1, q):
        bound = cnl.rate_bound(n, q, measurements)
        assert bound == pytest.approx(log(sum(m <= measurements for m in needed), q) / n)
        assert bound <= cnl.naive_rate_bound(q, measurements) + 1e-12


@pytest.mark.parametrize("shape", [(0, 4, 2), (10**9, 4, 2), (4, 1, 1), (4, 4, 0), (4, 4, 5)])
def test_impossible_shapes_are_refused(shape):
    with pytest.raises(OptionError, match="give"):
        CnlCode(*shape)


def test_the_modules_example():
    assert doctest.testmod(cnl) == (0, 3)
