"""`powercut` and `age` on a mounted drive."""

import errno
import json
import os

import pytest

from tests.support.data import SECTOR, noise


def test_old_handles_fail_after_a_cut_and_new_ones_see_the_recovered_drive(
    mount, make_image, cli, tmp_path
):
    mounted = mount(make_image(), "--io-log", tmp_path / "io.jsonl")
    mounted.write(0, noise(SECTOR), flush=True)
    with mounted.disk.open("r+b", buffering=0) as disk:
        disk.write(noise(SECTOR, 1))
        assert "recovered" in cli("powercut", mounted.directory)
        for action in (lambda: disk.write(b"x"), lambda: disk.read(1), lambda: os.fsync(disk)):
            with pytest.raises(OSError) as caught:
                action()
            assert caught.value.errno == errno.EIO
    assert mounted.read(0, SECTOR) == noise(SECTOR)

    cli("powercut", mounted.image, "--at-program", 2)
    mounted.write(0, noise(SECTOR, 2))
    with pytest.raises(OSError, match="Input/output"):
        mounted.write(SECTOR, noise(SECTOR))
    assert mounted.read(0, SECTOR) == noise(SECTOR)
    assert json.loads((mounted.directory / "stats.json").read_text())["power_cuts"] == 2
    mounted.unmount()
    ids = [json.loads(line)["id"] for line in (tmp_path / "io.jsonl").read_text().splitlines()]
    assert ids == list(range(1, 8))
    cli("check", mounted.image)


def test_a_live_drive_ages_and_keeps_its_data(mounted, cli):
    mounted.write(0, noise(8 * SECTOR))
    assert "4,000 cycles" in cli("age", mounted.directory, "--cycles", 4000, "--days", 30)
    assert mounted.read(0, 8 * SECTOR) == noise(8 * SECTOR)
    assert "Life used" in cli("stats", mounted.directory)
    assert "--cycles" in cli.fails("age", mounted.directory)
    assert "cannot age" in cli.fails("age", mounted.directory, "--cycles", -1)
    assert "cannot age" in cli.fails("age", mounted.directory, "--days", "nan")
