"""Byte ranges on top of whole sectors. Part of a sector is read, changed and written whole."""

from mlcblk.ftl.collector import Jobs
from mlcblk.ftl.translator import BLANK_SECTOR, Translator
from mlcblk.units import SECTOR

_BATCH = 1024  # sectors; bounds the memory that a large request takes


def read(ftl: Translator, offset: int, length: int, jobs: Jobs) -> bytes:
    lba, skip = divmod(offset, SECTOR)
    count = (skip + length + SECTOR - 1) // SECTOR
    if count <= _BATCH:
        sectors = ftl.read(lba, count, jobs)
    else:
        steps = range(0, count, _BATCH)
        sectors = b"".join([ftl.read(lba + at, min(_BATCH, count - at), jobs) for at in steps])
    return sectors[skip : skip + length]


def write(ftl: Translator, offset: int, data: memoryview, jobs: Jobs) -> None:
    lba, skip = divmod(offset, SECTOR)
    last, used = divmod(offset + len(data), SECTOR)
    if skip or used:
        head = ftl.read(lba, 1, jobs) if skip else b""
        tail = head if skip and last == lba else ftl.read(last, 1, jobs) if used else b""
        data = memoryview(b"".join((head[:skip], data, tail[used:] if used else b"")))
    if len(data) <= _BATCH * SECTOR:
        ftl.write(lba, data, jobs)
        return
    for done in range(0, len(data), _BATCH * SECTOR):
        ftl.write(lba + done // SECTOR, data[done : done + _BATCH * SECTOR], jobs)


def trim(ftl: Translator, offset: int, length: int, jobs: Jobs) -> None:
    end = offset + length
    first, last = -(-offset // SECTOR), end // SECTOR
    if first > last:
        _zero_part(ftl, offset, end, jobs)
        return
    _zero_part(ftl, offset, first * SECTOR, jobs)
    ftl.trim(first, last)
    _zero_part(ftl, last * SECTOR, end, jobs)


def flush(ftl: Translator, _offset: int, _length: int, jobs: Jobs) -> None:
    ftl.writer.flush(jobs)


def merge(ftl: Translator, _offset: int, count: int, jobs: Jobs) -> None:
    ftl.merge(count, jobs)


def _zero_part(ftl: Translator, offset: int, end: int, jobs: Jobs) -> None:
    if offset == end:
        return
    lba, skip = divmod(offset, SECTOR)
    old = ftl.read(lba, 1, jobs)
    new = old[:skip] + bytes(end - offset) + old[skip + end - offset :]
    if new == BLANK_SECTOR:
        ftl.trim(lba, lba + 1)
    elif new != old:
        ftl.write(lba, memoryview(new), jobs)
