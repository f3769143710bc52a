"""Schemes that wait for a whole wordline."""

import pytest

from mlcblk import Drive, OptionError
from tests.support.data import SECTOR, noise
from tests.support.images import crash


@pytest.fixture
def drive(new_drive):
    return new_drive(scheme="dream", adams="off")


def test_sectors_wait_for_their_wordline(drive):
    for lba in range(4):
        drive.write(lba * SECTOR, noise(SECTOR, lba))
        assert drive.read(0, SECTOR) == noise(SECTOR, 0)
    assert [io["program_us"] > 0 for io in drive.log()[::2]] == [False, False, False, True]


def test_a_flush_pads_the_wordline_and_pays(drive):
    drive.write(0, noise(SECTOR))
    with pytest.raises(OptionError, match="flush"):
        drive.locate(0)
    drive.checkpoint()  # which must not make the flush think that all is saved
    drive.flush()
    assert drive.log()[-1]["latency_us"] > 0 < drive.log()[-1]["damage"]
    assert drive.stats()["write_amplification"] == 4
    crash(drive)
    with Drive.open(drive.path) as reopened:
        assert reopened.read(0, SECTOR) == noise(SECTOR)


def test_closing_programs_what_waits_and_a_trim_drops_it(drive):
    drive.write(0, noise(2 * SECTOR))
    drive.trim(0, SECTOR)
    drive.close()
    with Drive.open(drive.path) as reopened:
        assert reopened.read(0, 2 * SECTOR) == bytes(SECTOR) + noise(2 * SECTOR)[SECTOR:]
