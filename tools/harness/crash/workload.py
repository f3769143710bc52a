"""Seeded steps that take a drive through everything that writes to its image."""

from collections.abc import Iterator
from random import Random

from mlcblk.units import SECTOR

from .promise import SECTORS, Step

FLUSH, CHECKPOINT, CLOSE, OPEN = Step("flush"), Step("checkpoint"), Step("close"), Step("open")

_NOISE = (16, 16, 300, 300, 1500, SECTOR)  # bytes of a sector; the rest compresses away


def write(random: Random, lba: int, count: int) -> Step:
    sectors = (random.randbytes(random.choice(_NOISE)).ljust(SECTOR, b"\0") for _ in range(count))
    return Step("write", lba * SECTOR, b"".join(sectors))


def trim(lba: int, count: int) -> Step:
    return Step("trim", lba * SECTOR, bytes(count * SECTOR))


def churn(random: Random, changes: int, longest: int, span: int = SECTORS) -> Iterator[Step]:
    """Overwrites and trims within the first `span` sectors, not all of them aligned."""
    for _ in range(changes):
        count = random.randint(1, longest)
        lba, kind = random.randrange(span - count), random.randrange(8)
        if kind < 4:
            yield write(random, lba, count)
        elif kind < 6:  # on PCM, only a sector that was trimmed needs a new slot
            yield trim(lba, count)
            yield write(random, lba, count - count // 8)
        else:
            step = write(random, lba, count) if kind == 6 else trim(lba, count)
            yield step._replace(offset=step.offset + random.randrange(SECTOR))


def life(random: Random) -> Iterator[Step]:
    """From a new drive to a full one, that has folded and collected, and is closed."""
    for _ in range(2):
        yield from churn(random, 3, 3, span=16)
        yield FLUSH
    # Half full and with a hot part, AdaMS has SLC rows. Filling the rest makes it fold them.
    yield write(random, 0, SECTORS // 2)
    for _ in range(2):
        yield write(random, 0, 96)
    yield FLUSH
    yield write(random, SECTORS // 2, SECTORS // 2)
    yield from (FLUSH, CLOSE, OPEN)
    # So long without a flush that the drive must checkpoint by itself, in mid-write.
    for lba in range(0, SECTORS - 512, 40):
        yield trim(lba, 33)
        yield write(random, lba, 33)
    for ending in (FLUSH, CHECKPOINT, FLUSH, FLUSH):
        yield from churn(random, 5, 24)
        yield ending
    yield from churn(random, 2, 3)
    yield CLOSE


def after_recovery(sectors: int) -> list[Step]:
    """The first flush has nothing to write, yet vouches for all that recovery found."""
    return [FLUSH, write(Random(0), 40, sectors), trim(41, 1), FLUSH, CLOSE]
