"""The interface that every scheme implements."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from mlcblk.kernels.layouts import Bytes
from mlcblk.kernels.packing import pack, unpack
from mlcblk.medium.profile import Profile


@dataclass
class Wordline:
    """A wordline's data cells as a scheme sees them, from its starting cell on."""

    packed: Bytes
    cell_bits: int
    fill: int  # bytes of the stream that it holds

    @property
    def levels(self) -> Bytes:
        """A copy, with a byte for each cell. Assign to it to program the cells."""
        return unpack(self.packed, self.cell_bits)

    @levels.setter
    def levels(self, levels: Bytes) -> None:
        self.packed[:] = pack(levels, self.cell_bits)


class Zone(NamedTuple):
    name: str
    cells: range


class Scheme(ABC):
    """Lays a stream of bytes in the cells of a wordline.

    Each sector's payload is appended to the stream, at most `slots` of them. The driver does the
    rest: compression, records, CRCs, and the cost of the transitions that `encode` brings about.
    """

    name: ClassVar[str]
    compresses = False  # payloads are LZ4 blocks, where that is shorter than the sector
    rotates = False  # the starting cell moves with each erase

    cells: int  # data cells in a wordline
    slots: int  # sectors in a full wordline

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    @abstractmethod
    def encode(self, wordline: Wordline, payload: bytes) -> int:
        """Append `payload` at `wordline.fill`. Returns the sensings of the pre-read."""

    @abstractmethod
    def decode(self, wordline: Wordline, start: int, length: int) -> tuple[bytes, int]:
        """The bytes of one extent of the stream, and the sensings that it took to read them."""

    def program_us(self, sources: bytes) -> float:
        """The time of the pulses, given the lowest level from which a cell rose to each level."""
        return self.profile.program_us(sources)

    def cells_of(self, wordline: Wordline, start: int, length: int) -> list[range]:
        """The cells that hold an extent."""
        return [range(self.cells)]

    def zones(self, wordline: Wordline) -> list[Zone]:
        """The stretches of cells that are coded alike."""
        return [Zone(self.name, range(self.cells))]

    @abstractmethod
    def single_level(self) -> "Scheme":
        """The same wordline in SLC mode."""
