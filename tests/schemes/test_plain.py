"""slc, multipage, and conventional on taller cells."""

from itertools import pairwise

import numpy as np
import pytest

from mlcblk.codes.gray import gray_levels
from tests.support.data import SECTOR, noise


def bits(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def test_multipage(new_drive):
    drive, data = new_drive(scheme="multipage", dies=1, adams="off"), noise(2 * SECTOR)
    drive.write(0, data)
    slots = drive.wordline(0)["slots"]
    assert [(slot["program_us"], slot["sensings"]) for slot in slots] == [(200, 2), (1210, 1)]
    assert drive.stats()["program_us"]["mean"] == 705
    upper, lower = np.array([[1, 1], [1, 0], [0, 0], [0, 1]])[list(drive.levels(0))].T
    assert (np.concatenate([lower, upper]) == bits(data)).all()


@pytest.mark.parametrize("medium", ["nand-mlc", "nand-tlc"])
def test_slc(new_drive, medium):
    drive, data = new_drive(scheme="slc", medium=medium, dies=1), noise(2 * SECTOR)
    drive.write(0, data)
    assert list(drive.levels(0)) == list(1 - bits(data))
    assert drive.stats()["program_us"]["mean"] == 200
    assert drive.wordline(0)["mode"] == "slc"


@pytest.mark.parametrize("levels", [4, 8, 16])
def test_neighbouring_levels_differ_in_one_bit(levels):
    values = np.argsort(gray_levels(levels)).tolist()
    assert values[0] == levels - 1
    assert {(a ^ b).bit_count() for a, b in pairwise(values)} == {1}


def test_conventional_on_eight_levels(new_drive):
    drive = new_drive(scheme="conventional", medium="nand-tlc", dies=1, adams="off")
    drive.write(0, noise(SECTOR))
    values = bits(noise(SECTOR))[:30000].reshape(-1, 3) @ [4, 2, 1]
    assert list(drive.levels(0)[:10000]) == [gray_levels(8)[value] for value in values]
    assert drive.stats()["program_us"]["mean"] == 120 * 20
