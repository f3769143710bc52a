"""The compiled driver for pair codes on flash: one call for a whole batch."""

from collections.abc import Sequence

import numpy as np

from mlcblk import kernels
from mlcblk.kernels.layouts import Buffer
from mlcblk.medium.cells import HeldRow, Medium
from mlcblk.medium.physics import PhysicsError
from mlcblk.schemes.driver import Driver
from mlcblk.schemes.paired import PairScheme


class PairDriver(Driver):
    def __init__(self, scheme: PairScheme, medium: Medium) -> None:
        super().__init__(scheme, medium)
        self._code = scheme.compiled
        self._stride, self._dies = self.geometry.slots, self.geometry.dies
        self._states = medium.states.view(np.uint8).data

    def program(
        self, row: HeldRow, position: int, lbas: Sequence[int], payloads: list[bytes], sequence: int
    ) -> tuple[list[int], Buffer]:
        done = kernels.program_pairs(
            self._code,
            self.scheme.slots,
            self._stride,
            self._dies,
            row.frames,
            row.states,
            row.first_wordline,
            row.rotation,
            position,
            lbas,
            payloads,
            sequence,
        )
        if done is None:
            raise PhysicsError
        return done

    def read(
        self, addresses: list[int], lbas: Sequence[int], frames: list[Buffer]
    ) -> tuple[list[bytes | None], Buffer]:
        return kernels.read_pairs(
            self._code, self._stride, self._dies, self._states, frames, addresses, lbas
        )
