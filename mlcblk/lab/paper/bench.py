"""What the measurements run on: the media, the corpus and temporary drives."""

import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mlcblk.drive import Drive
from mlcblk.errors import OptionError
from mlcblk.medium.profile import Profile
from mlcblk.medium.profile_file import load_profile, media
from mlcblk.units import MIB, SECTOR, format_size

WORDLINE = 4 * SECTOR  # of four-level cells
LARGEST_CORPUS = 64 * MIB


def noise(size: int, seed: int = 0) -> bytes:
    return random.Random(seed).randbytes(size)


def compressible(count: int, ratio: float) -> bytes:
    """Sectors that compress to a little over `ratio`: noise, then zeros."""
    kept = int(ratio * SECTOR)
    return b"".join(noise(kept, seed).ljust(SECTOR, b"\0") for seed in range(count))


def write_each(drive: Drive, data: bytes) -> list[dict[str, Any]]:
    """Write a sector at a time, and return those I/Os' records."""
    before = drive.io_count
    for at in range(0, len(data), SECTOR):
        drive.write(at, data[at : at + SECTOR])
    return drive.log(after=before)


def read_each(drive: Drive, count: int) -> list[dict[str, Any]]:
    before = drive.io_count
    for lba in range(count):
        drive.read(lba * SECTOR, SECTOR)
    return drive.log(after=before)


class Bench:
    """Each of `own_media` takes the place of the built-in medium that it is most like."""

    def __init__(self, own_media: Sequence[str] = (), corpus: Path | None = None) -> None:
        self.corpus = None if corpus is None else _read_corpus(corpus)
        self._profiles = {name: load_profile(name) for name in media()}
        self.replaced: dict[str, str] = {}
        built_in = list(self._profiles.values())
        for source in own_media:
            profile = load_profile(source)
            name = _most_like(profile, built_in, source)
            if name in self.replaced:
                raise OptionError(
                    f"{self.replaced[name]} and {source} would both replace {name}; give one"
                )
            self._profiles[name], self.replaced[name] = profile, source

    def profile(self, medium: str) -> Profile:
        return self._profiles[medium]

    def describe(self, medium: str) -> str:
        return self.replaced.get(medium, medium)

    @contextmanager
    def drive(
        self, scheme: str, medium: str = "nand-mlc", size: int = 8 * MIB, **options: Any
    ) -> Iterator[Drive]:
        """As in the papers, it has one die and no AdaMS unless asked."""
        with TemporaryDirectory(prefix="mlcblk-paper-") as directory:
            # A copy, since the user's file may be a pipe, or be edited during the run.
            profile = Path(directory, "medium.toml")
            profile.write_text(self._profiles[medium].text, encoding="utf-8")
            options = {"dies": 1, "adams": "off", "scheme": scheme, "medium": profile, **options}
            with Drive.create(Path(directory, "drive.img"), size, **options) as drive:
                yield drive


def _most_like(profile: Profile, built_in: list[Profile], source: str) -> str:
    own = asdict(profile)
    alike = [each for each in built_in if (each.kind, each.levels) == (profile.kind, own["levels"])]
    if not alike:
        raise OptionError(
            f"no paper runs on {profile.levels}-level {profile.kind}, which {source} is; "
            "start from `mlcblk media nand-mlc` or `mlcblk media pcm`"
        )
    return min(alike, key=lambda each: sum(own[k] != v for k, v in asdict(each).items())).name


def _read_corpus(path: Path) -> bytes:
    """A file, or a directory's files joined in name order; cut to whole wordlines."""
    content = bytearray()
    try:
        files = sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]
        for each in files:
            with each.open("rb") as file:
                content += file.read(LARGEST_CORPUS + 1 - len(content))
            if len(content) > LARGEST_CORPUS:
                break
    except OSError as error:
        raise OptionError(
            f"cannot read the corpus {error.filename or path} ({error.strerror}); "
            "give a file or a directory of files"
        ) from None
    if not WORDLINE <= len(content) <= LARGEST_CORPUS:
        raise OptionError(
            f"the corpus {path} is too {'small' if len(content) < WORDLINE else 'large'}; "
            f"give {format_size(WORDLINE)} to {format_size(LARGEST_CORPUS)} of data"
        )
    return bytes(content[: len(content) - len(content) % WORDLINE])
