"""DREAM: the paper's tables and figures, the linear program, and the scheme on packed cells."""

import doctest
import hashlib
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from mlcblk.codes import dream
from mlcblk.codes.layers import fewest_thresholds
from mlcblk.errors import OptionError
from mlcblk.medium.profile_file import load_profile
from mlcblk.schemes.base import Wordline
from mlcblk.schemes.dream import Dream
from mlcblk.schemes.registry import make_scheme
from tests.support.data import SECTOR, noise

MLC = load_profile("nand-mlc")
GROUPS = range(1, 9)
OTHER_WEIGHTS = [(1, 2, 3, 4), (1, 1, 1, 1), (1, 5, 6, 7), (0.1, 0.2, 0.30001, 1e6)]


def written(scheme, data):
    wordline = Wordline(np.zeros(scheme.cells // 4, np.uint8), 2, 0, np.zeros(32, np.uint8))
    assert scheme.encode(wordline, data) == 0
    wordline.fill = len(data)
    return wordline


def test_the_example():
    assert doctest.testmod(dream) == (0, 2)


def test_table_1():
    level = {"11": 0, "10": 1, "00": 2}
    printed = ["11 11 1 11 011", "11 10 0 10 010", "10 11 - 01 001", "10 10 - 00 000"]
    printed += ["11 00 - - 111", "00 11 - - 101", "10 00 - - 110", "00 10 - - 100"]
    for first, second, *values in map(str.split, printed):
        for value in set(values) - {"-"}:
            row = dream.group_table(2, len(value))[int(value, 2)]
            assert row.tolist() == [level[first], level[second]]
    assert dream.group_table(2, 4)[0b11_01].tolist() == [0, 3]
    assert dream.error_amplification() == (12, 10)
    assert dream.group_damage(2, 3) / 2 == pytest.approx(3.215)


@pytest.mark.parametrize(
    ("ratio", "expected"),
    [
        (0.3, [1.504, 1.504, 1.399, 1.337, 1.244]),
        (0.5, [1.840, 1.840, 1.834, 1.783, 1.613]),
        (0.6, [2.933, 2.390, 2.263, 2.162, 1.920]),
        (0.75, [4.572, 3.215, 3.176, 3.065, 2.665]),
        (0.9, [6.212, 5.669, 5.160, 4.786, 4.097]),
    ],
)
def test_least_damage_in_theory_and_in_cells(ratio, expected):
    least = [dream.least_damage(m, ratio) for m in (1, 2, 4, 8)]
    assert [*least, dream.damage_floor(ratio)] == pytest.approx(expected, abs=0.00051)
    data = noise(round(4 * SECTOR * ratio))
    cells = [written(Dream(MLC, m), data).levels for m in (1, 2, 4, 8)]
    assert np.take(dream.WEIGHTS, cells).mean(axis=1) == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize("weights", [dream.WEIGHTS, *OTHER_WEIGHTS])
@pytest.mark.parametrize("m", [1, 2, 3, 4])
def test_tables_have_the_least_damaging_states_and_need_every_sensing(m, weights):
    everything = np.sort(np.take(weights, np.indices([4] * m).reshape(m, -1)).sum(axis=0))
    for bits in range(2 * m + 1):
        table = dream.group_table(m, bits, weights)
        meaning = {tuple(state): value for value, state in enumerate(table)}
        assert len(meaning) == 1 << bits
        assert dream.group_damage(m, bits, weights) == pytest.approx(everything[: 1 << bits].mean())
        assert dream.sensings(m, bits, weights) == len(fewest_thresholds(meaning, 4))


@pytest.mark.parametrize("weights", [dream.WEIGHTS, *OTHER_WEIGHTS[:3]])
@pytest.mark.parametrize("m", GROUPS)
def test_zone_sizes_against_scipy(m, weights):
    types, units = np.arange(2 * m + 1), 8192 // m
    damage = np.array([float(dream.group_damage(m, bits, weights)) for bits in types.tolist()])
    for length in range(0, 2 * m * units, 1499):
        best = linprog(damage, [-types], [-length], [np.ones(len(types))], [units]).fun
        shares = dream.zone_shares(m, length / (2 * m * units), weights)
        assert units * sum(damage[bits] * shares[bits] for bits in shares) == pytest.approx(best)
        sizes = dream.zone_sizes(length, 65536, m, weights)
        assert sum(sizes) == units and types @ sizes >= length
        assert damage @ sizes <= best + np.ptp(damage[list(shares)]) + 1e-6


def test_the_stored_format_never_changes():
    digest = hashlib.sha256()
    for m in GROUPS:
        for bits in range(2 * m + 1):
            digest.update(dream.group_table(m, bits).tobytes())
        wordline = written(Dream(MLC, m), bytes(range(251)) * 41)
        digest.update(wordline.packed.tobytes() + wordline.note.tobytes())
    assert digest.hexdigest()[:32] == "683badab1f0bbceff598f0cf9d87fe53"


@pytest.mark.parametrize("weights", [dream.WEIGHTS, OTHER_WEIGHTS[2]])
@pytest.mark.parametrize("m", GROUPS)
def test_the_scheme_stores_the_codes_levels(m, weights):
    scheme, rng = Dream(replace(MLC, damage_weights=weights), m), np.random.default_rng(m)
    for length in (1, 27, 4096, 8192, 9001, 12288, 16370, 16383, 16384):
        data = rng.bytes(length)
        wordline, (levels, sizes) = written(scheme, data), dream.encode(data, 65536, m, weights)
        assert np.array_equal(wordline.levels, levels)
        assert dream.decode(levels, sizes, weights)[:length] == data
        zones = [zone.cells for zone in scheme.zones(wordline)]
        assert [0, *(zone.stop for zone in zones)] == [*(zone.start for zone in zones), 65536]
        for start in (0, length - 1, *rng.integers(length, size=4).tolist()):
            size = min(length - start, int(rng.integers(1, SECTOR)))
            others = np.full(65536, 3, np.uint8)
            for cells in scheme.cells_of(wordline, start, size):
                others[cells.start : cells.stop] = levels[cells.start : cells.stop]
            wordline.levels = others
            assert scheme.decode(wordline, start, size)[0] == data[start : start + size]


def test_a_read_takes_the_sensings_of_its_zones():
    scheme, data = Dream(MLC), noise(10240)
    wordline = written(scheme, data)
    assert scheme.zones(wordline) == [("T2", range(32768)), ("T3", range(32768, 65536))]
    # Levels above a zone's highest threshold cannot be told apart.
    tops = np.repeat([1, 2], 32768)
    wordline.levels = np.where(wordline.levels == tops, 3, wordline.levels).astype(np.uint8)
    for start, sensings in ((0, 1), (1, 2), (4096, 2)):
        assert scheme.decode(wordline, start, SECTOR) == (data[start : start + SECTOR], sensings)
    assert scheme.decode(written(scheme, noise(4 * SECTOR)), 0, SECTOR)[1] == 3


@pytest.mark.parametrize("m", GROUPS)
def test_a_damaged_note_gives_bytes_of_the_right_length(m):
    scheme, rng = Dream(MLC, m), np.random.default_rng(m)
    wordline = written(scheme, noise(10000))
    notes = [bytes(32), b"\xff" * 32, b"\x01\0" * 16, *(rng.bytes(32) for _ in range(20))]
    for note in notes:
        wordline.note.data[:] = note
        assert sum(len(zone.cells) for zone in scheme.zones(wordline)) == 65536
        for start in (0, 5904, 12288):
            assert len(scheme.decode(wordline, start, SECTOR)[0]) == SECTOR
            assert all(cells.stop <= 65536 for cells in scheme.cells_of(wordline, start, SECTOR))


@pytest.mark.parametrize(
    ("spec", "medium"), [("m=0", "nand-mlc"), ("m=9", "nand-mlc"), ("", "nand-tlc"), ("", "pcm")]
)
def test_refusals(spec, medium):
    with pytest.raises(OptionError, match="dream"):
        make_scheme(f"dream:{spec}", load_profile(medium))


def test_a_drive_pays_for_a_flushed_sector_with_a_wordline(new_drive):
    drive, data = new_drive(scheme="dream", dies=1, adams="off"), noise(SECTOR)
    drive.write(0, data)
    drive.flush()
    assert sum(io["program_us"] for io in drive.log()) == 200
    assert drive.read(0, SECTOR) == data
