"""SLC while there is room, MLC when there is not."""

import pytest

from mlcblk import Drive
from tests.support.data import SECTOR, noise, overwrite

MIB = 1 << 20


def mode(drive, offset):
    return drive.wordline(drive.locate(offset // SECTOR))["mode"]


def test_all_is_slc_up_to_half_full_even_under_collection(new_drive):
    drive = new_drive("16M")
    drive.write(0, noise(8 * MIB))
    overwrite(drive, 8000, span=8 * MIB // SECTOR)
    stats = drive.stats()
    assert stats["gc"]["moved_sectors"] > 0
    assert (stats["adams"]["mlc_blocks"], stats["program_us"]["mean"]) == (0, 200)
    assert max(drive.levels(drive.locate(0))) == 1


def test_the_least_recently_written_data_is_folded_first(new_drive):
    drive = new_drive("16M")
    drive.write(0, noise(6 * MIB))
    drive.write(0, noise(MIB, 1))
    drive.write(6 * MIB, noise(4 * MIB))
    assert [mode(drive, at) for at in (0, MIB, 9 * MIB)] == ["slc", "mlc", "slc"]
    assert drive.stats()["adams"]["slc_share"] == pytest.approx(6 / 10, abs=0.03)


def test_all_is_mlc_when_full_and_slc_returns_after_trim(new_drive):
    drive = new_drive("16M")
    data = noise(drive.size)
    drive.write(0, data)
    assert drive.stats()["adams"]["slc_blocks"] == 0
    assert drive.read(0, drive.size) == data
    drive.write(0, noise(SECTOR))  # leaves an MLC row open
    drive.trim(0, drive.size)
    assert drive.stats()["adams"]["mlc_blocks"] == 0
    drive.write(0, data[: 4 * MIB])
    assert drive.stats()["adams"]["slc_share"] == 1


def test_modes_are_stored(new_drive):
    drive = new_drive()
    drive.write(0, noise(6 * MIB))
    modes = drive.wordlines()["mode"].tolist()
    drive.close()
    with Drive.open(drive.path) as reopened:
        assert reopened.wordlines()["mode"].tolist() == modes
    assert {b"slc", b"mlc"} <= set(modes)


def test_off_never_uses_slc(new_drive):
    drive = new_drive(adams="off")
    drive.write(0, noise(MIB))
    assert drive.stats()["adams"]["slc_blocks"] == 0 < drive.stats()["adams"]["mlc_blocks"]
