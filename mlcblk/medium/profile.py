"""A medium's parameters, read from TOML."""

import math
import tomllib
from dataclasses import dataclass
from importlib.resources import files
from itertools import pairwise
from typing import Any

from mlcblk.errors import OptionError
from mlcblk.kernels.layouts import MAX_LEVELS, UNREACHED

_BUILT_IN = files("mlcblk.medium") / "profiles"


@dataclass(frozen=True)
class Profile:
    text: str  # as written, for the image to keep
    name: str
    kind: str
    levels: int
    pulses: tuple[float, ...]
    pulse_us: float
    sense_us: float
    transfer_us: float
    erase_us: float
    damage_weights: tuple[float, ...]
    write_mw: float
    read_mw: float

    def program_us(self, sources: bytes, verifies: int | None = None) -> float:
        """The time of one program, given the lowest level from which a cell rose to each level.

        It takes the pulses of its longest transition. Each pulse is followed by `verifies`
        sensings: by default one for each level aimed at.
        """
        spans = [
            self.pulses[level] - self.pulses[source]
            for level, source in enumerate(sources)
            if source != UNREACHED
        ]
        verify_us = (len(spans) if verifies is None else verifies) * self.sense_us
        return max(spans, default=0) * (self.pulse_us + verify_us)


def media() -> list[str]:
    return sorted(entry.name.removesuffix(".toml") for entry in _BUILT_IN.iterdir())


def load_profile(medium: str) -> Profile:
    if medium not in media():
        raise OptionError(f"there is no medium {medium!r}; choose from {', '.join(media())}")
    return parse_profile((_BUILT_IN / f"{medium}.toml").read_text(encoding="utf-8"))


def parse_profile(text: str) -> Profile:
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise OptionError(f"the profile is not TOML: {error}") from None
    levels = values.get("levels")
    if type(levels) is not int or not 2 <= levels <= MAX_LEVELS:
        raise OptionError(f"levels must be a whole number from 2 to {MAX_LEVELS}")
    scalars = ("pulse_us", "sense_us", "transfer_us", "erase_us", "write_mw", "read_mw")
    return Profile(
        text,
        str(values.get("name")),
        str(values.get("kind")),
        levels,
        pulses=_per_level("pulses", values.get("pulses"), levels),
        damage_weights=_per_level("damage_weights", values.get("damage_weights"), levels),
        **{key: _number(key, values.get(key)) for key in scalars},
    )


def _number(key: str, value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value) or value < 0:
        raise OptionError(f"{key} must be a number, 0 or more")
    return float(value)


def _per_level(key: str, values: Any, levels: int) -> tuple[float, ...]:
    if not isinstance(values, list) or len(values) != levels:
        raise OptionError(f"{key} must list {levels} numbers, one for each level")
    numbers = tuple(_number(key, value) for value in values)
    if any(low > high for low, high in pairwise(numbers)):
        raise OptionError(f"{key} must not fall as the level rises")
    return numbers
