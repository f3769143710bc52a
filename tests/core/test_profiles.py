"""Users' own media."""

import pytest

from mlcblk import Drive, OptionError
from mlcblk.medium.profile_file import load_profile
from tests.support.data import SECTOR, noise

NAND = load_profile("nand-mlc").text


def test_a_profile_sets_the_figures_and_travels_with_the_image(tmp_path, new_drive):
    (tmp_path / "slow.toml").write_text(NAND.replace("pulse_us = 10", "pulse_us = 30"))
    new = new_drive(medium=tmp_path / "slow.toml")
    new.close()
    (tmp_path / "slow.toml").unlink()
    with Drive.open(new.path) as drive:
        drive.write(0, noise(SECTOR))
        assert drive.stats()["program_us"]["mean"] == 400


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(tmp_path, encoding):
    (tmp_path / "my.toml").write_text(NAND + "# 10 µs\n", encoding, newline="\r\n")
    assert load_profile(tmp_path / "my.toml").text.startswith(NAND + "# 10 ")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pulse_us", "pulse_ns", "'pulse_ns' has the wrong unit; give pulse_us, in microseconds"),
        ("erase_us", "erase", "'erase' has the wrong unit"),
        ("damage_weights", "damage_wieghts", "did you mean damage_weights"),
        ("read_mw = 30", "read_mw = 30\n[extra]\nx = 1", "'extra' is not a key"),
        ("read_mw = 30", "", "read_mw must be given"),
        ("pulse_us = 10", 'pulse_us = "10 ms"', "pulse_us cannot be '10 ms'.*microseconds"),
        ("pulse_us = 10", "pulse_us = -1", "pulse_us cannot be -1"),
        ("pulse_us = 10", "pulse_us = nan", "pulse_us cannot be nan"),
        ("pulse_us = 10", "pulse_us = true", "pulse_us cannot be True"),
        ("pulse_us = 10", "pulse_us = 10 us", "not TOML.*line"),
        ("levels = 4", "levels = 8", "pulses must list 8"),
        ("levels = 4", "levels = 17", "levels is 17"),
        ("10, 20, 40", "10, 10, 40", "pulses must start at 0 and rise"),
        ("7.34, 18.2", "18.2, 7.34", "damage_weights falls"),
        ('"nand"', '"tape"', "kind must be"),
        ("kind", "#" * 40_000 + "\nkind", "at most 16 KiB"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_refused_by_name(tmp_path, old, new, message):
    (tmp_path / "my.toml").write_text(NAND.replace(old, new))
    with pytest.raises(OptionError, match=f"my.toml: .*{message}"):
        load_profile(tmp_path / "my.toml")


def test_media_prints_a_profile_that_loads(cli, tmp_path):
    assert "pcm-r2s" in cli("media")
    (tmp_path / "my.toml").write_text(cli("media", "pcm"))
    cli("create", tmp_path / "my.img", "--size=8M", "--medium", tmp_path / "my.toml")
    assert "RESETs" in cli("stats", tmp_path / "my.img")
