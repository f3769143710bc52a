"""Phase-change memory: its times, its RESETs, and rewriting in place."""

import numpy as np
import pytest

from tests.support.data import SECTOR, noise, overwrite, sectors


@pytest.fixture
def pcm(new_drive):
    return lambda scheme, medium="pcm", adams="off": new_drive(
        scheme=scheme, medium=medium, dies=1, adams=adams
    )


@pytest.mark.parametrize(
    ("medium", "times_ns"), [("pcm-r2s", [420, 340, 268.75]), ("pcm-s2r", [350, 325, 300])]
)
def test_mmlps_times(pcm, medium, times_ns):
    for scheme, expected in zip(("conventional", "multipage", "mmlp"), times_ns, strict=True):
        drive = pcm(scheme, medium)
        drive.write(0, noise(4 * SECTOR))
        assert drive.stats()["program_us"]["mean"] * 1000 == pytest.approx(expected)


@pytest.mark.parametrize(
    ("adams", "write_mb_s", "read_mb_s", "resets_per_cell"),
    [("performance", 20.0, 800, 0.5), ("off", 10.127, 363.6, 1)],
)
def test_adamss_bandwidths_and_resets(pcm, adams, write_mb_s, read_mb_s, resets_per_cell):
    drive = pcm("conventional", adams=adams)
    drive.write(0, noise(4 * SECTOR))
    drive.read(0, 4 * SECTOR)
    rates = [io["length"] / io["latency_us"] for io in drive.log()]
    assert rates == pytest.approx([write_mb_s, read_mb_s], rel=1e-3)
    assert drive.wordline(0)["damage_per_cell"] == pytest.approx(resets_per_cell, rel=0.02)
    assert (drive.stats()["wear"]["mlc_limit"], drive.stats()["wear"]["slc_limit"]) == (1e7, 1e9)


def test_overwrites_stay_in_place_and_nothing_is_erased(pcm):
    drive = pcm("dream-mmlp")
    drive.write(0, sectors(2048, 0.5))
    homes = [drive.locate(lba) for lba in range(2048)]
    overwrite(drive, 3000)
    stats = drive.stats()
    assert homes == [drive.locate(lba) for lba in range(2048)]
    assert (stats["write_amplification"], stats["gc"]["erases"], stats["wear"]["pe_max"]) == (
        1,
        0,
        0,
    )
    assert sum(io["damage"] for io in drive.log()) == drive.wordlines()["damage"].sum()


@pytest.mark.parametrize(
    ("slot", "cells", "transitions"),
    [
        (0, range(32768), {"01", "02", "03", "12", "13", "23"}),
        (1, range(32768, 65536), {"01", "02", "03", "12", "13", "23"}),
        (2, range(65536), {"01", "02", "12", "13", "23"}),
        (3, range(65536), {"02", "13", "23"}),
    ],
)
def test_mmlps_partial_rewrite(pcm, slot, cells, transitions):
    drive, data = pcm("mmlp", "pcm-r2s"), bytearray(noise(4 * SECTOR))
    drive.write(0, data)
    before = np.frombuffer(drive.levels(0), np.uint8)
    data[slot * SECTOR : (slot + 1) * SECTOR] = noise(SECTOR, 1)
    drive.write(slot * SECTOR, noise(SECTOR, 1))
    after = np.frombuffer(drive.levels(0), np.uint8)
    changed = np.flatnonzero(before != after)
    assert changed[0] in cells and changed[-1] in cells
    assert {
        f"{min(pair)}{max(pair)}" for pair in zip(before[changed], after[changed], strict=True)
    } == transitions
    assert drive.log()[-1]["damage"] == len(cells)
    assert drive.read(0, len(data)) == data
