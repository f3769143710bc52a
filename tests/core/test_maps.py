"""Which ranges are written, and where the wear is."""

import pytest

from tests.support.data import SECTOR, noise, overwrite


@pytest.mark.parametrize("scheme", ["dream-mmlp", "dream"])
def test_extents(new_drive, scheme):
    drive = new_drive("1024G", scheme=scheme, adams="off")
    assert drive.extents(0, drive.size) == [(drive.size, False)]
    drive.write(SECTOR, noise(1030 * SECTOR))
    drive.trim(5 * SECTOR, SECTOR)
    assert drive.extents(100, drive.size - 100) == [
        (SECTOR - 100, False),
        (4 * SECTOR, True),
        (SECTOR, False),
        (1025 * SECTOR, True),
        (drive.size - 1031 * SECTOR, False),
    ]
    assert drive.extents(SECTOR + 1, 5) == [(5, True)]
    assert drive.extents(SECTOR, 0) == []


def test_the_wear_map_agrees_with_the_wordlines(new_drive):
    drive = new_drive()
    assert {part["damage_per_cell"] for part in drive.wear_map(7)} == {0}
    overwrite(drive, 5000)
    parts, table, stats = drive.wear_map(7), drive.wordlines(), drive.stats()
    assert len(parts) <= 7 and sum(part["blocks"] for part in parts) == stats["drive"]["blocks"]
    for part in parts:
        mine = table[(table["block"] - part["first_block"]) < part["blocks"]]
        assert part["damage_per_cell"] == pytest.approx(mine["damage_per_cell"].max(), abs=1e-3)
        assert part["pe_cycles"] == pytest.approx(mine["pe_cycles"].mean(), abs=1e-3)
    mlc = sum(part["mlc"] * part["blocks"] for part in parts)
    assert round(mlc) == stats["adams"]["mlc_blocks"]
