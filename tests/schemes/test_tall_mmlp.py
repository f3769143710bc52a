"""MMLP on six and eight levels: its mapping, its tables and its wordlines."""

import doctest
from hashlib import sha256
from itertools import combinations

import numpy as np
import pytest

from mlcblk.codes import tall_mmlp
from mlcblk.codes.mmlp import MMLP
from mlcblk.codes.tall_mmlp import LAYERS, TallMmlpCode, address_to_cells
from mlcblk.errors import OptionError
from mlcblk.medium.profile_file import load_profile
from mlcblk.schemes.base import Wordline
from mlcblk.schemes.registry import make_scheme
from mlcblk.units import SECTOR
from tests.support.data import noise

TLC = load_profile("nand-tlc")


def cells_in(groups):
    return groups[..., None] >> np.array([12, 8, 4, 0]) & 15


def blank(scheme):
    return Wordline(np.zeros(scheme.cells // 2, np.uint8), 4, 0, np.zeros(32, np.uint8))


def test_the_mapping_is_figure_4():
    quarters, halves = [range(at, at + 1) for at in range(4)], [range(2), range(2, 4)]
    assert address_to_cells(8) == quarters + 2 * halves + 4 * [range(4)]
    assert address_to_cells(6) == address_to_cells(8)[:10]
    assert len(address_to_cells(16)) == 8 * 4


@pytest.mark.parametrize("index", range(7))
def test_a_layer_lowers_no_cell_loses_nothing_and_takes_one_more_level(index):
    layer = LAYERS[index]
    assert (cells_in(layer.after) >= cells_in(layer.before)).all()
    assert cells_in(layer.after).max() == index + 1
    assert len(np.unique(layer.after)) == layer.after.size == len(layer.before) << layer.bits
    assert (layer.after[0] == layer.before).all()


def test_the_tables_never_change():
    tables = b"".join(layer.after.astype(">u2").tobytes() for layer in LAYERS)
    assert sha256(tables).hexdigest()[:32] == "332bdf667d3815a714d8930702e72039"


def test_the_first_four_levels_are_the_papers():
    cells, data = np.zeros(4096, np.uint8), noise(1024)
    assert (TallMmlpCode(8).encode(cells, 0, data) == MMLP.encode(cells, 0, data)).all()


@pytest.mark.parametrize(("index", "top"), [(0, 0), (1, 2), (0, 4), (3, 3), (4, 4), (6, 6)])
def test_the_sensings_are_enough_and_none_is_spare(index, top):
    groups, chosen = LAYERS[top].after.reshape(-1), tall_mmlp.read_thresholds(index, top)

    def settle(thresholds):
        seen = (cells_in(groups)[..., None] >= np.array(thresholds, int)).sum(axis=2)
        keys = seen @ 8 ** np.arange(4)
        return len(set(keys)) == len(set(16 * keys + tall_mmlp.decoder(index)[groups]))

    assert settle(chosen)
    assert not any(map(settle, combinations(range(1, 8), len(chosen) - 1)))


@pytest.mark.parametrize(
    ("levels", "cells", "slots"), [(4, 65536, 4), (6, 131072, 10), (8, 131072, 12)]
)
def test_sectors_lie_where_the_mapping_says(levels, cells, slots):
    scheme = make_scheme(f"mmlp:levels={levels}", TLC)
    assert (scheme.cells, scheme.slots) == (cells, slots)
    wordline, writes = blank(scheme), np.zeros(cells, int)
    for slot, span in enumerate(address_to_cells(levels, 8 * SECTOR)):
        assert scheme.cells_of(wordline, wordline.fill, SECTOR) == [span]
        assert scheme.encode(wordline, noise(SECTOR, slot)) == writes[span.start]
        wordline.fill += SECTOR
        writes[span.start : span.stop] += 1
        assert (wordline.levels <= writes).all()
        for earlier in range(slot + 1):
            assert scheme.decode(wordline, earlier * SECTOR, SECTOR)[0] == noise(SECTOR, earlier)


def test_only_the_layers_over_a_sector_add_to_its_sensings():
    scheme = make_scheme("mmlp", TLC)
    wordline = blank(scheme)
    wordline.fill = 5 * SECTOR
    assert [scheme.decode(wordline, s * SECTOR, SECTOR)[1] for s in range(5)] == [2, 2, 1, 1, 1]
    assert scheme.zones(wordline) == [("0-2", range(65536)), ("0-1", range(65536, 131072))]


def test_payloads_of_any_length_form_one_stream():
    scheme = make_scheme("dream-mmlp", TLC)
    wordline, stream = blank(scheme), noise(12 * SECTOR)
    for start in range(0, len(stream), 3001):
        before, payload = wordline.levels, stream[start : start + 3001]
        scheme.encode(wordline, payload)
        wordline.fill += len(payload)
        assert (wordline.levels == scheme.code.encode(before, start, payload)).all()
        for span in scheme.cells_of(wordline, start, len(payload)):
            before[span.start : span.stop] = wordline.levels[span.start : span.stop]
        assert (before == wordline.levels).all()
    assert scheme.decode(wordline, 0, len(stream))[0] == stream
    wordline.packed[:] = np.frombuffer(noise(len(wordline.packed)), np.uint8)
    assert scheme.decode(wordline, 15000, 3001)[0] == scheme.code.decode(
        wordline.levels, 15000, 3001
    )


@pytest.mark.parametrize("levels", [0, 3, 9])
def test_other_levels_are_refused(levels):
    with pytest.raises(OptionError, match="4 to 8 levels"):
        make_scheme(f"mmlp:levels={levels}", load_profile("pcm-16"))


def test_the_modules_examples():
    assert doctest.testmod(tall_mmlp) == (0, 5)
