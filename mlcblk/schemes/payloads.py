"""Sectors to payloads and back. A payload shorter than a sector is an LZ4 block."""

from lz4.block import LZ4BlockError, compress, decompress

from mlcblk.units import SECTOR


def raw_payloads(sectors: memoryview) -> list[bytes]:
    return [bytes(sectors[at : at + SECTOR]) for at in range(0, len(sectors), SECTOR)]


def compressed_payloads(sectors: memoryview) -> list[bytes]:
    payloads = []
    for at in range(0, len(sectors), SECTOR):
        sector = sectors[at : at + SECTOR]
        block = compress(sector, store_size=False)
        payloads.append(block if len(block) < SECTOR else bytes(sector))
    return payloads


def sector_of(payload: bytes) -> bytes | None:
    """None if the payload is not a whole sector."""
    if len(payload) == SECTOR:
        return payload
    try:
        sector: bytes = decompress(payload, SECTOR)
    except (LZ4BlockError, ValueError):
        return None
    return sector if len(sector) == SECTOR else None
