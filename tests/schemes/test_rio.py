"""RIO: the codes, checked for every message, the bounds, and the scheme on packed cells."""

import doctest
import hashlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mlcblk.codes import rio
from mlcblk.errors import OptionError
from mlcblk.kernels.packing import cell_bits
from mlcblk.medium.profile_file import load_profile
from mlcblk.schemes.base import Wordline
from mlcblk.schemes.registry import make_scheme
from tests.support.data import SECTOR, noise

each_code = pytest.mark.parametrize("code", rio.CODES, ids=lambda code: code.name)


def assert_every_message_reads_back(code):
    assert len(code.table) == 1 << code.pages * code.bits and code.table.max() < code.levels
    for message, levels in enumerate(code.table.tolist()):
        read = 0
        for page in range(code.pages):
            sensed = "".join("01"[level >= code.threshold(page)] for level in levels)
            read = read << code.bits | int(code.decoders[page, int(sensed, 2)])
        assert read == message


@each_code
def test_every_message_reads_back(code):
    assert_every_message_reads_back(code)


def test_the_example():
    assert doctest.testmod(rio) == (0, 2)


def test_the_papers_table():
    # A row for each value of the second page.
    printed = ["200 021 012 011", "201 020 102 101", "210 120 002 110", "211 121 112 000"]
    for second, row in enumerate(printed):
        levels = rio.TOY.encode([bytes([0b00_01_10_11]), bytes([second * 0b01_01_01_01])])
        assert "".join(map(str, levels)) == row.replace(" ", "")


def test_densities_and_bounds():
    assert [code.bits_per_cell for code in rio.CODES] == [4 / 3, 9 / 7, 12 / 7]
    assert rio.least_overhead(3) == pytest.approx(1.2938, abs=1e-4)
    bounds = [rio.most_bits_per_cell(levels) for levels in (2, 3, 4)]
    assert bounds == pytest.approx([1, 1.5458, 1.9367], abs=1e-4)
    assert rio.best_level_shares(3) == pytest.approx([0.3865, 0.3865, 0.2271], abs=1e-4)


def test_the_stored_format_never_changes():
    tables = b"".join(code.decoders.tobytes() + code.table.tobytes() for code in rio.CODES)
    assert hashlib.sha256(tables).hexdigest()[:32] == "259582aad691b3862968e1f818706641"


def test_decoders_that_miss_a_message_are_refused():
    with pytest.raises(ValueError, match="without a state"):
        rio.RioCode("short", ["01", "01"]).encode([b"a", b"b"])


@each_code
@pytest.mark.parametrize("medium", ["nand-mlc", "nand-tlc"])
def test_a_sector_is_read_from_one_sensing_of_its_cells(code, medium):
    profile, rng = load_profile(medium), np.random.default_rng(0)
    scheme, width = make_scheme(f"rio:k={code.bits}", profile), cell_bits(profile.levels)
    size = scheme.slots * SECTOR // code.pages
    assert 8 * SECTOR * scheme.slots / scheme.cells == code.bits_per_cell and size % SECTOR == 0
    for sectors in (1, scheme.slots):
        data = rng.bytes(sectors * SECTOR)
        packed = np.zeros(scheme.cells * width // 8, np.uint8)
        wordline = Wordline(packed, width, 0, np.zeros(32, np.uint8))
        assert scheme.encode(wordline, data) == 0
        pages = [data[page * size :][:size].ljust(size, b"\0") for page in range(code.pages)]
        levels = code.encode(pages)
        assert np.array_equal(wordline.levels, levels)
        for start in range(0, len(data), SECTOR):
            threshold = code.threshold(page := start // size)
            assert code.decode(levels >= threshold, page) == pages[page]
            # Keep nothing but the side of the threshold that each of the sector's cells is on.
            (cells,) = scheme.cells_of(wordline, start, SECTOR)
            high = rng.integers(2, size=scheme.cells).astype(bool)
            high[cells] = levels[cells] >= threshold
            above = rng.integers(threshold, profile.levels, scheme.cells, np.uint8)
            wordline.levels = np.where(high, above, rng.integers(0, threshold, len(high), np.uint8))
            assert scheme.decode(wordline, start, SECTOR) == (data[start : start + SECTOR], 1)


def test_a_drive_reads_every_sector_with_one_sensing(new_drive):
    drive, data = new_drive(scheme="rio", dies=1, adams="off"), noise(7 * SECTOR)
    drive.write(0, data)
    drive.flush()
    assert b"".join(drive.read(at, SECTOR) for at in range(0, len(data), SECTOR)) == data
    assert [io["sense_us"] for io in drive.log()[-7:]] == [10] * 7


def test_the_default_is_the_densest_and_refusals():
    profile = load_profile("nand-mlc")
    assert make_scheme("rio", profile).spec == "rio:k=4"
    with pytest.raises(OptionError, match="choose k from 2, 3, 4"):
        make_scheme("rio:k=5", profile)
    with pytest.raises(OptionError, match="nand-mlc"):
        make_scheme("rio", load_profile("pcm"))


def test_the_search_finds_a_code():
    command = [sys.executable, Path(__file__).parents[2] / "tools" / "search_rio.py", "--cells=4"]
    found = subprocess.check_output([*command, "--bits", "2", "2", "2"], text=True, timeout=60)
    code = rio.RioCode("found", found.split())
    assert code.bits_per_cell == 1.5
    assert_every_message_reads_back(code)
