"""The papers' figures, from real cells."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from mlcblk.codes.mmlp import MMLP
from tests.support.data import SECTOR, noise, sectors

WEIGHTS = np.array([1, 2.68, 7.34, 18.2])


@pytest.fixture
def one_die(new_drive):
    return lambda scheme: new_drive(scheme=scheme, dies=1, adams="off")


def write_each(drive, data):
    for at in range(0, len(data), SECTOR):
        drive.write(at, data[at : at + SECTOR])
    return drive.log()


def test_the_worked_example():
    # Bit j of the base layer is cell j, and bit i of a higher layer is cells 2i and 2i + 1.
    levels = MMLP.encode(np.zeros(16, np.uint8), 0, bytes([0b0111_0000, 0]))
    assert levels[:4].tolist() == [0, 1, 1, 1]
    levels = MMLP.encode(levels, 2, bytes([0b01_000000]))
    assert levels[:4].tolist() == [0, 1, 2, 1]
    levels = MMLP.encode(levels, 3, bytes([0b10_000000]))
    assert levels[:4].tolist() == [2, 3, 2, 1]
    assert MMLP.decode(levels, 0, 4) == bytes([0b0111_0000, 0, 0b01_000000, 0b10_000000])


@pytest.mark.parametrize(
    ("scheme", "program_us", "sensings"),
    [
        ("mmlp", [200, 200, 610, 920], [3, 3, 2, 2]),
        ("dream-mmlp", [200, 200, 610, 920], [3, 3, 1, 2]),
        ("conventional", [800] * 4, [3] * 4),
    ],
)
def test_slot_times(one_die, scheme, program_us, sensings):
    drive = one_die(scheme)
    log = write_each(drive, noise(4 * SECTOR))
    assert [io["program_us"] for io in log] == program_us
    assert [io["latency_us"] for io in log] == [time + 6.8 for time in program_us]
    for lba in range(4):
        drive.read(lba * SECTOR, SECTOR)
    assert [io["sense_us"] / 10 for io in drive.log(after=4)] == sensings
    assert drive.stats()["damage"]["per_cell"] == pytest.approx(7.305, rel=0.01)


@pytest.mark.parametrize(("written", "sensings"), [(2, [1, 1]), (3, [2, 2, 1])])
def test_a_part_filled_wordline_takes_fewer_sensings(one_die, written, sensings):
    drive = one_die("mmlp")
    drive.write(0, noise(written * SECTOR))
    assert [slot["sensings"] for slot in drive.wordline(0)["slots"]] == sensings


def test_a_sector_that_straddles_the_third_and_fourth_layers(one_die):
    log = write_each(one_die("dream-mmlp"), sectors(4, 0.9))
    assert log[3]["program_us"] == 1220


def test_time_follows_the_transitions_that_happen(one_die):
    log = write_each(one_die("conventional"), b"".join(bytes([b]) * SECTOR for b in b"\xff\xaa\0"))
    assert [io["program_us"] for io in log] == [0, 200, 400]


def test_incompressible_data_gives_mmlps_layout(one_die):
    drives = one_die("mmlp"), one_die("dream-mmlp")
    for drive in drives:
        drive.write(0, noise(4 * SECTOR))
    assert drives[0].levels(0) == drives[1].levels(0)
    assert set(drives[0].levels(0)) == {0, 1, 2, 3}


@pytest.mark.parametrize("ratio", [0.3, 0.5, 0.6, 0.75, 0.9])
def test_damage_is_the_optimum_of_dreams_linear_program(ratio):
    pairs = np.sort([sum(pair) / 2 for pair in product(WEIGHTS, repeat=2)])
    cost = [pairs[: 2**bits].mean() for bits in range(5)]
    best = linprog(cost, A_ub=[-np.arange(5)], b_ub=[-4 * ratio], A_eq=[[1] * 5], b_eq=[1]).fun
    levels = MMLP.encode(np.zeros(1 << 20, np.uint8), 0, noise(int(ratio * (1 << 18))))
    assert WEIGHTS[levels].mean() == pytest.approx(best, rel=0.005)


def test_the_corpus_on_dream_mmlp(one_die, corpus):
    drive = one_die("dream-mmlp")
    drive.write(0, corpus)
    stats = drive.stats()
    assert stats["compression_ratio"] == pytest.approx(0.512, abs=5e-4)
    assert stats["damage"]["per_cell"] == pytest.approx(2.171, abs=5e-4)
    assert stats["program_us"]["mean"] == pytest.approx(325, abs=0.5)


def test_the_corpus_on_conventional(one_die, corpus):
    drive = one_die("conventional")
    log = write_each(drive, corpus)
    assert drive.stats()["damage"]["per_cell"] == pytest.approx(8.06, abs=5e-3)
    # 800 us is the time to level 3. A sector with no bit pair 01, such as a blank one, stops short.
    for io in log:
        bits = np.unpackbits(np.frombuffer(corpus, np.uint8, SECTOR, io["offset"])).reshape(-1, 2)
        assert io["program_us"] == (800 if (bits == (0, 1)).all(axis=1).any() else 400)
