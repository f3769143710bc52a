"""The array of wordlines: their levels, kept in the image's frames, and their wear."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
from mlcblk.medium.records import Record, write_record
from mlcblk.medium.wear import Wear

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
    def __init__(
        self,
        store: Store,
        geometry: Geometry,
        profile: Profile,
        rotates: bool,
        clock_us: Callable[[], float],
    ) -> None:
        self.geometry = geometry
        self.profile = profile
        self._rotates = rotates
        self._frames = store.frames
        self._state_table = store.tables["wordlines"]
        self.states = self._state_table.array
        self.wear = Wear(store.tables, geometry, clock_us)
        self._frame_of = self.states["frame"]
        self._used, self._damage = self.states["used"], self.states["damage"]
        self._segments = self.states["segments"]
        self._physics = physics_of(profile, geometry)
        self.spare_damage = self._physics.spare_damage
        self._blank = bytes(geometry.frame_bytes)
        self._held: dict[int, HeldRow] = {}
        self._loose: dict[int, HeldRow] = {}  # single wordlines of rows that are not held
        self._loose_frames = np.empty((geometry.row_wordlines, geometry.frame_bytes), np.uint8)
        self._spare_buffers: list[Bytes] = []

    @staticmethod
    def tables(geometry: Geometry) -> list[TableSpec]:
        return [
            *Wear.tables(geometry),
            TableSpec("wordlines", WORDLINE_STATE, geometry.wordlines),
        ]

    def frames_in_use(self, rows: int) -> NDArray[np.uint32]:
        """Those of the first `rows` rows."""
        frames = self._frame_of[: rows * self.geometry.row_wordlines]
        return np.extract(frames, frames)

    def damage_per_cell(self, wordline: int) -> float:
        return float(self._damage.item(wordline) / self.geometry.cells)

    def rotation(self, row: int) -> int:
        return int(self.wear.erases[row]) % SEGMENTS if self._rotates else 0

    def frame(self, wordline: int) -> Buffer:
        """A wordline's packed cells, from its starting cell on, and then its trailer."""
        row, index = divmod(wordline, self.geometry.row_wordlines)
        if held := self._held.get(row):
            line: Bytes = held.frames[index]
            return line
        if wordline in self._loose:
            return self._loose[wordline].frames.reshape(-1)
        frame = self._frame_of.item(wordline)
        return self._frames.read(frame) if frame else self._blank

    def hold(self, row: int, slc: bool) -> HeldRow:
        if held := self._held.get(row):
            return held
        self._save_loose()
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

    def hold_one(self, wordline: int, slc: bool) -> tuple[HeldRow, int]:
        """Hold a wordline that is to be rewritten in place, and give its index."""
        row, index = divmod(wordline, self.geometry.row_wordlines)
        if held := self._held.get(row):
            return held, index
        if wordline not in self._loose:
            if len(self._loose) == len(self._loose_frames):
                self._save_loose()
            frames = self._loose_frames[len(self._loose) :][:1]
            frames.data.cast("B")[:] = bytes(self.frame(wordline))
            states = self.states[wordline : wordline + 1]
            self._loose[wordline] = HeldRow(wordline, slc, 0, frames, states, np.empty(1, np.uint8))
        return self._loose[wordline], 0

    def overwrite(self, wordline: int, packed: Bytes) -> None:
        """Set a wordline's cells outright, as only a fault can."""
        held, index = self.hold_one(wordline, slc=False)
        held.frames[index, : len(packed)], held.saved_slots[index] = packed, _UNSAVED

    def restore_record(self, wordline: int, slot: int, record: Record) -> None:
        held, index = self.hold_one(wordline, slc=False)
        write_record(held.frames[index], slot, record)
        held.saved_slots[index] = _UNSAVED

    def release(self, row: int) -> None:
        if held := self._held.get(row):
            self._save_row(held)
            self._spare_buffers.append(self._held.pop(row).frames)

    def save(self) -> None:
        """Write every changed wordline to the image, ahead of a checkpoint."""
        self._save_loose()
        for held in self._held.values():
            self._save_row(held)

    def _save_row(self, held: HeldRow) -> None:
        changed = np.flatnonzero(held.states["used"] != held.saved_slots)
        if len(changed):
            first, end = int(changed[0]), int(changed[-1]) + 1
            which = slice(first, end) if end - first == len(changed) else changed
            self._store(held.first_wordline + changed, held.frames[which])
            held.saved_slots[which] = held.states["used"][which]

    def _save_loose(self) -> None:
        if self._loose:
            self._store(np.array(list(self._loose)), self._loose_frames[: len(self._loose)])
            self._loose.clear()

    def _store(self, wordlines: NDArray[np.intp], contents: Bytes) -> None:
        frames = self._frames.store(contents)
        self._frames.release(self._frame_of[wordlines])
        self._frame_of[wordlines] = frames
        self._state_table.touch_each(wordlines)
        self.wear.saved(wordlines)

    def worst_damage(self, rows: int) -> NDArray[np.float64]:
        """For each of the first `rows` rows, the damage per cell of its most worn wordline."""
        worst: NDArray[np.float64] = self.wear.worst[:rows].copy()
        for held in (*self._held.values(), *self._loose.values()):
            row = held.first_wordline // self.geometry.row_wordlines
            worst[row] = max(worst[row], held.states["damage"].max() / self.geometry.cells)
        return worst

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
        segments, damage = self._segments[number].data, sum(by_segment)
        for segment, rise in enumerate(by_segment, held.rotation):
            segments[segment % SEGMENTS] += rise
        self._damage[number] += damage
        held.saved_slots[index] = _UNSAVED
        return damage, sources

    def erase(self, row: int) -> Buffer:
        """Return a row's cells to level 0. Gives the work that it took.

        PCM has no erase. Its next write begins with a pulse that clears the cells, so it is
        enough to forget their levels.
        """
        geometry, wordlines = self.geometry, self.geometry.wordlines_of(row)
        self._save_loose()
        self.release(row)
        states, erase_us = self.states[wordlines], self._physics.erase_us
        self._frames.release(states["frame"])
        states["frame"] = states["used"] = states["fill"] = 0
        self._state_table.touch(wordlines.start, len(states))
        self.wear.erased(row, in_place=erase_us is None)
        work = blank_work(geometry.dies)
        work[:, Column.DIE] = range(geometry.dies)
        work[:, Column.ERASE_US] = erase_us or 0
        return work
