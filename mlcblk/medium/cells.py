"""The array of wordlines: their levels, kept in the image's frames, and their wear."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlcblk import kernels
from mlcblk.image.store import Store
from mlcblk.image.tables import TableSpec
from mlcblk.kernels.layouts import (
    SEGMENTS,
    WORDLINE_STATE,
    Buffer,
    Bytes,
    Column,
    blank_work,
)
from mlcblk.medium.geometry import Geometry
from mlcblk.medium.profile import Profile

ROW_WEAR = np.dtype(
    [
        ("erases", "<u8"),
        ("damage", "<f8"),  # per cell, as of its last erase
    ]
)


class PhysicsError(RuntimeError):
    """A scheme asked of the cells what they cannot do. That is a bug in the scheme."""

    def __init__(self) -> None:
        super().__init__("a flash cell cannot be lowered without an erase")


@dataclass
class HeldRow:
    """A row being programmed. Its cells stay in memory until it is full or checkpointed."""

    first_wordline: int
    rotation: int  # the segment in which its wordlines start during this cycle
    frames: Bytes  # a line for each wordline
    states: NDArray[np.void]
    saved_slots: Bytes  # for each wordline, how many of its slots the image has


class Medium:
    def __init__(self, store: Store, geometry: Geometry, profile: Profile, rotates: bool) -> None:
        self.geometry = geometry
        self.profile = profile
        self._rotates = rotates
        self._frames = store.frames
        self._state_table = store.tables["wordlines"]
        self._wear_table = store.tables["wear"]
        self.states = self._state_table.array
        self.wear = self._wear_table.array
        self._frame_of = self.states["frame"]
        self._weights = np.array(profile.damage_weights)
        self._blank = bytes(geometry.frame_bytes)
        self._held: dict[int, HeldRow] = {}
        self._spare_buffers: list[Bytes] = []

    @staticmethod
    def tables(geometry: Geometry) -> list[TableSpec]:
        return [
            TableSpec("wear", ROW_WEAR, geometry.rows),
            TableSpec("wordlines", WORDLINE_STATE, geometry.wordlines),
        ]

    def frames_in_use(self, rows: int) -> NDArray[np.uint32]:
        """Those of the first `rows` rows."""
        frames = self._frame_of[: rows * self.geometry.row_wordlines]
        return np.extract(frames, frames)

    def rotation(self, row: int) -> int:
        return int(self.wear["erases"][row]) % SEGMENTS if self._rotates else 0

    def frame(self, wordline: int) -> Buffer:
        """A wordline's packed cells, from its starting cell on, and then its trailer."""
        row, index = divmod(wordline, self.geometry.row_wordlines)
        if held := self._held.get(row):
            line: Bytes = held.frames[index]
            return line
        frame = self._frame_of.item(wordline)
        return self._frames.read(frame) if frame else self._blank

    def hold(self, row: int) -> HeldRow:
        if held := self._held.get(row):
            return held
        wordlines = self.geometry.wordlines_of(row)
        if self._spare_buffers:
            frames = self._spare_buffers.pop()
            frames.fill(0)
        else:
            frames = np.zeros((self.geometry.row_wordlines, self.geometry.frame_bytes), np.uint8)
        states = self.states[wordlines]
        for index in np.flatnonzero(states["frame"]).tolist():
            frames[index] = np.frombuffer(self.frame(wordlines.start + index), np.uint8)
        held = HeldRow(wordlines.start, self.rotation(row), frames, states, states["used"].copy())
        self._held[row] = held
        return held

    def release(self, row: int) -> None:
        if held := self._held.get(row):
            self._save(held)
            self._spare_buffers.append(self._held.pop(row).frames)

    def save(self) -> None:
        """Write every changed wordline to the image, ahead of a checkpoint."""
        for held in self._held.values():
            self._save(held)

    def _save(self, held: HeldRow) -> None:
        changed = np.flatnonzero(held.states["used"] != held.saved_slots)
        if not len(changed):
            return
        first, end = int(changed[0]), int(changed[-1]) + 1
        which = slice(first, end) if end - first == len(changed) else changed
        frames = self._frames.store(held.frames[which])
        self._frames.release(held.states["frame"][which])
        held.states["frame"][which] = frames
        held.saved_slots[which] = held.states["used"][which]
        self._state_table.touch(held.first_wordline + first, end - first)

    def program(self, held: HeldRow, index: int, target: Bytes) -> tuple[float, bytes]:
        """Raise a wordline's cells to `target`.

        Returns the damage done, and the lowest level from which a cell rose to each level.
        """
        cells, state = held.frames[index, : len(target)], held.states[index]
        change = kernels.compare(cells, target, self._weights)
        if change is None:
            raise PhysicsError
        cells[:] = target
        rises, sources = change
        at_rest = 0 if state["used"] else self._weights[0] * (self.geometry.cells // SEGMENTS)
        by_segment = [rise + at_rest for rise in rises]
        damage = float(sum(by_segment))
        turn = SEGMENTS - held.rotation
        state["segments"] += np.array(by_segment[turn:] + by_segment[:turn], np.float32)
        state["damage"] += damage
        return damage, sources

    def erase(self, row: int) -> Buffer:
        """Return a row's cells to level 0. Gives the work that it took."""
        geometry, wordlines = self.geometry, self.geometry.wordlines_of(row)
        self.release(row)
        states = self.states[wordlines]
        self._frames.release(states["frame"])
        states["frame"] = states["used"] = states["fill"] = 0
        self._state_table.touch(wordlines.start, len(states))
        self.wear[row] = self.wear["erases"][row] + 1, states["damage"].mean() / geometry.cells
        self._wear_table.touch(row, 1)
        work = blank_work(geometry.dies)
        work[:, Column.DIE] = range(geometry.dies)
        work[:, Column.ERASE_US] = self.profile.erase_us
        return work
