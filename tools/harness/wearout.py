"""Wear small drives out for real, and hold the projection made at 20% of life to the outcome."""

import argparse
import errno
import re
from pathlib import Path

from harness.process import ToolError, run_main, scratch_directory
from mlcblk import Drive, DriveError
from mlcblk.medium.profile_file import load_profile
from mlcblk.units import MIB, SECTOR

SCHEMES = ("conventional", "dream-mmlp")
SIZE, PIECE = 16 * MIB, 64 * SECTOR
EARLY, TOLERANCE, GAIN = 0.2, 0.15, 3


def wear_out(drive: Drive, data: bytes) -> tuple[float, float]:
    """Overwrite it in order with `data`, again and again. Returns the projected and real TB."""
    looped, written, projected = data * (2 + PIECE // len(data)), 0, 0.0
    latest = {}
    try:
        while True:
            piece = looped[written % len(data) :][:PIECE]
            drive.write(written % SIZE, piece)
            latest[written % SIZE] = piece
            written += PIECE
            if not projected and (life := drive.stats()["life"])["used"] >= EARLY:
                projected = life["projected_tbw"]
    except DriveError as error:
        if error.errno != errno.EROFS:
            raise
    del latest[written % SIZE]  # the write that was refused may have been done in part
    if any(drive.read(offset, PIECE) != piece for offset, piece in latest.items()):
        raise ToolError("the worn-out drive gave wrong data")
    return projected, written / 1e12


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/wearout", description=__doc__)
    parser.add_argument("data", type=Path, help="a directory of files to write")
    parser.add_argument("--cycles", type=int, default=100, help="the endurance (default 100)")
    options = parser.parse_args()
    files = sorted(path for path in options.data.glob("*") if path.is_file())
    data = b"".join(path.read_bytes() for path in files)
    data = data[: len(data) // SECTOR * SECTOR]
    if not data or options.cycles < 10:
        raise ToolError("give a directory that holds 4 KiB or more, and 10 cycles or more")
    text = load_profile("nand-mlc").text
    outcomes, misses = [], []
    print("| Scheme | Host writes | Projected at 20% of life | Error |\n|---|---|---|---|")
    with scratch_directory() as directory:
        medium = directory / "short-lived.toml"
        medium.write_text(re.sub(r"(?m)^(endurance_cycles =) \d+", rf"\1 {options.cycles}", text))
        for scheme in SCHEMES:
            image = directory / f"{scheme}.img"
            with Drive.create(image, SIZE, medium=medium, scheme=scheme, adams="off") as drive:
                projected, real = wear_out(drive, data)
            outcomes.append(real)
            misses.append(miss := projected / real - 1)
            print(f"| `{scheme}` | {real * 1e3:.2f} GB | {projected * 1e3:.2f} GB | {miss:+.1%} |")
    gain = outcomes[1] / outcomes[0]
    print(f"\n{SCHEMES[1]} took {gain:.2f} times the writes of {SCHEMES[0]}")
    return int(gain < GAIN or max(map(abs, misses)) > TOLERANCE)


if __name__ == "__main__":
    run_main(main)
