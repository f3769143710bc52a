"""The compiled driver for pair codes: one call for a whole batch."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from mlcblk import kernels
from mlcblk.kernels.layouts import PAIR_CODE, UNREACHED, Buffer
from mlcblk.medium.cells import HeldRow, Medium, PhysicsError
from mlcblk.schemes.base import Scheme
from mlcblk.schemes.driver import Driver
from mlcblk.schemes.paired import PairScheme, threshold_mask


class PairDriver(Driver):
    def __init__(self, scheme: PairScheme, medium: Medium) -> None:
        super().__init__(scheme, medium)
        self._code = _compile(scheme)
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


def driver_for(scheme: Scheme, medium: Medium) -> Driver:
    return PairDriver(scheme, medium) if isinstance(scheme, PairScheme) else Driver(scheme, medium)


def _compile(scheme: PairScheme) -> bytes:
    """The scheme's tables and the profile's prices, as the kernel takes them."""
    code, profile = scheme.code, scheme.profile
    compiled = np.zeros((), PAIR_CODE)
    compiled["weights"] = profile.damage_weights
    compiled["sense_us"], compiled["transfer_us"] = profile.sense_us, profile.transfer_us
    compiled["cell_bytes"], compiled["layer_count"] = scheme.cells // 4, len(code.layers)
    for sources in product(*([*range(level), UNREACHED] for level in (1, 2, 3))):
        key = sum((source & 3) << 2 * at for at, source in enumerate(sources))
        compiled["program_us"][key] = scheme.program_us(bytes([UNREACHED, *sources]))
    for index, extent in enumerate(code.extents(scheme.cells)):
        layer, entry = code.layers[index], compiled["layers"][index]
        entry["start"], entry["end"], entry["bits"] = extent.start, extent.stop, layer.bits
        entry["pre_read"] = threshold_mask(code.pre_read_thresholds(index))
        for top in range(index, len(code.layers)):
            entry["thresholds"][top] = threshold_mask(scheme.read_thresholds(index, top))
        entry["encode"][: len(layer.raised)] = layer.raised
        entry["decode"] = code.decoder(index)
    return compiled.tobytes()
