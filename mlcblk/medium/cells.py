"""The array of wordlines: their levels, kept in the image's frames, and their wear."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlcblk.errors import DriveError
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
from mlcblk.medium.physics import physics_of
from mlcblk.medium.profile import Profile

ROW_WEAR = np.dtype(
    [
        ("erases", "<u8"),
        ("damage", "<f8"),  # per cell of its worst wordline, as of its last erase
        ("worst", "<f8"),  # the same, as of the last time that any was saved
    ]
)


_UNSAVED = 0xFF


@dataclass
class HeldRow:
    """A row being programmed. Its cells stay in memory until it is full or checkpointed."""

    first_wordline: int
    slc: bool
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
        self._used, self._damage = self.states["used"], self.states["damage"]
        self._worst = self.wear["worst"]
        self._segments = self.states["segments"]
        self._physics = physics_of(profile, geometry)
        self.spare_damage = self._physics.spare_damage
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

    def damage_per_cell(self, wordline: int) -> float:
        return float(self._damage.item(wordline) / self.geometry.cells)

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

    def hold(self, row: int, slc: bool) -> HeldRow:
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
        held = HeldRow(
            wordlines.start, slc, self.rotation(row), frames, states, states["used"].copy()
        )
        self._held[row] = held
        return held

    @contextmanager
    def rewriting(self, wordline: int, slc: bool) -> Iterator[tuple[HeldRow, int]]:
        """Hold one wordline, and give its index. If it cannot be saved, it stays as it was."""
        row, index = divmod(wordline, self.geometry.row_wordlines)
        if held := self._held.get(row):
            yield held, index
            return
        frames = np.frombuffer(self.frame(wordline), np.uint8).reshape(1, -1).copy()
        states = self.states[wordline : wordline + 1]
        before = states.copy()
        try:
            held = HeldRow(wordline, slc, 0, frames, states, states["used"].copy())
            yield held, 0
            self._save(held)
        except DriveError:
            states[:] = before
            raise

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
        row = held.first_wordline // self.geometry.row_wordlines
        self._worst[row] = max(self._worst.item(row), self._worst_of(held))
        self._wear_table.touch(row, 1)

    def _worst_of(self, held: HeldRow) -> float:
        return float(held.states["damage"].max() / self.geometry.cells)

    def worst_damage(self, rows: int) -> float:
        """The damage per cell of the most worn wordline in the first `rows` rows."""
        return max([self._worst[:rows].max(initial=0), *map(self._worst_of, self._held.values())])

    def program(
        self, held: HeldRow, index: int, target: Bytes, cells: list[range]
    ) -> tuple[float, bytes]:
        """Bring a wordline's cells to `target` by programming `cells`.

        Returns the damage done, and the lowest level from which a cell rose to each level.
        """
        number, levels = held.first_wordline + index, held.frames[index, : len(target)]
        first = not self._used.item(number)
        by_segment, sources = self._physics.program(levels, target, cells, first, held.slc)
        levels[:] = target
        damage, turn = sum(by_segment), SEGMENTS - held.rotation
        self._segments[number] += np.array([*by_segment[turn:], *by_segment[:turn]], np.float32)
        self._damage[number] += damage
        held.saved_slots[index] = _UNSAVED
        return damage, sources

    def erase(self, row: int) -> Buffer:
        """Return a row's cells to level 0. Gives the work that it took.

        PCM has no erase. Its next write begins with a pulse that clears the cells, so it is
        enough to forget their levels.
        """
        geometry, wordlines = self.geometry, self.geometry.wordlines_of(row)
        self.release(row)
        states, erase_us = self.states[wordlines], self._physics.erase_us
        self._frames.release(states["frame"])
        states["frame"] = states["used"] = states["fill"] = 0
        self._state_table.touch(wordlines.start, len(states))
        erases = self.wear["erases"][row] + (erase_us is not None)
        self.wear[row] = erases, self._worst[row], self._worst[row]
        self._wear_table.touch(row, 1)
        work = blank_work(geometry.dies)
        work[:, Column.DIE] = range(geometry.dies)
        work[:, Column.ERASE_US] = erase_us or 0
        return work
