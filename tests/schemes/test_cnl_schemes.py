"""CNL and FNCL in a wordline: the cells and the costs are those of the pure functions."""

from zlib import crc32

import numpy as np
import pytest

from mlcblk.codes import cnl
from mlcblk.errors import OptionError
from mlcblk.kernels.packing import cell_bits
from mlcblk.medium.profile_file import load_profile
from mlcblk.schemes.base import Program, Wordline
from mlcblk.schemes.registry import make_scheme
from mlcblk.units import SECTOR
from tests.support.data import noise

CASES = [
    *((name, medium) for name in ("cnl", "fncl") for medium in ("pcm", "pcm-8", "pcm-16")),
    ("cnl-fixed", "pcm"),
    ("fncl-fixed", "pcm-8"),
    ("cnl:n=8", "pcm"),
    ("cnl:n=3,q=6", "pcm-8"),
    ("fncl:n=11,omega=3", "pcm"),
    ("cnl-fixed:n=7,omega=5", "pcm-16"),
]


def blank(scheme):
    width = cell_bits(scheme.profile.levels)
    return Wordline(np.zeros(scheme.cells * width // 8, np.uint8), width, 0, np.zeros(32, np.uint8))


@pytest.mark.parametrize(("spec", "medium"), CASES)
def test_cells_steps_and_measurements(spec, medium):
    scheme = make_scheme(spec, load_profile(medium))
    wordline, start = blank(scheme), (scheme.slots - 1) * SECTOR
    for slot in range(scheme.slots):
        scheme.encode(wordline, noise(SECTOR, slot))
        wordline.fill += SECTOR
    (cells,) = scheme.cells_of(wordline, start, SECTOR)
    levels, data = wordline.levels[cells.start : cells.stop], noise(SECTOR, scheme.slots - 1)
    assert (levels == scheme.code.encode(data)).all()
    words = levels.reshape(-1, scheme.n).tolist()
    steps = sum(len(cnl.breadth_first_write(word)) for word in words)
    assert scheme.program_us(Program(wordline, [cells], b"")) == pytest.approx(steps * 0.09875)
    read = cnl.read_from_bottom if "fixed" in spec else cnl.read_from_middle
    measurements = sum(len(read(word, scheme.q).thresholds) for word in words)
    assert scheme.decode(wordline, start, SECTOR) == (data, measurements)
    assert scheme.read_us(measurements, len(cells)) == pytest.approx(measurements * 0.01)
    assert scheme.decode(wordline, 0, SECTOR)[0] == noise(SECTOR, 0)


@pytest.mark.parametrize(("spec", "medium"), CASES)
def test_cells_that_are_no_words_still_decode(spec, medium):
    scheme = make_scheme(spec, load_profile(medium))
    wordline = blank(scheme)
    wordline.packed[:] = np.frombuffer(noise(len(wordline.packed)), np.uint8)
    assert scheme.decode(wordline, 0, SECTOR)[0] == scheme.code.decode(wordline.levels, SECTOR)


def test_the_order_of_words_never_changes():
    data = bytes(range(256))
    codes = cnl.CnlCode, cnl.FnclCode, cnl.FixedCode
    assert [crc32(code(8, 8, 4).encode(data)) for code in codes] == [
        1302602212,
        1628723065,
        3982518590,
    ]


@pytest.mark.parametrize(
    ("spec", "medium", "cause"),
    [
        ("cnl", "nand-mlc", "needs PCM"),
        ("cnl:q=8", "pcm", "q from 2 to 4"),
        ("cnl:n=0", "pcm", "n from 1 to 16"),
        ("fncl:n=999999999", "pcm", "n from 1 to 16"),
        ("fncl:omega=5", "pcm", "omega from 1 to 4"),
        ("cnl-fixed:omega=1", "pcm", "stores nothing"),
        ("cnl:omega=16", "pcm-16", "63 bits"),
    ],
)
def test_refusals(spec, medium, cause):
    with pytest.raises(OptionError, match=cause):
        make_scheme(spec, load_profile(medium))
