"""What can be timed, and how one is set against another."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from harness import fio
from harness.bench.memory import PeakMemory
from harness.process import run, scratch_directory
from harness.servers import Served


@dataclass(frozen=True)
class Settings:
    rounds: int
    seconds: float  # of each workload in each round
    size: int  # of each disk, in bytes
    directory: Path  # where the disks' files go
    corpus: Path | None  # what the rows without a mount write


@dataclass(frozen=True)
class Turn:
    """One contender's part of one round."""

    rates: dict[str, float]  # operations per second, by workload
    peak_memory_mib: float | None = None
    cpu_us: dict[str, float] = field(default_factory=dict)  # per operation, of all threads
    flush_us: dict[str, float] = field(default_factory=dict)  # per operation, outside `rates`


class Contender(Protocol):
    """It must be hashable. Equal contenders share their turns."""

    @property
    def name(self) -> str: ...

    def take_turn(self, workloads: Sequence[str], settings: Settings) -> Turn: ...


@dataclass(frozen=True)
class Comparison:
    label: str
    workload: str
    subject: Contender
    peer: Contender
    target: float  # the least ratio of the subject's rate to the peer's
    by_time: bool = False  # then the ratio is of their times, and the target is its most


@dataclass(frozen=True)
class OverFuse:
    """A server with a new, half-full disk on each turn, driven by fio."""

    name: str
    serve: Callable[..., AbstractContextManager[Served]]  # of a directory, a size and `options`
    options: tuple[str, ...] = ()
    settle: bool = True  # whether the half is first overwritten at random
    watch_memory: bool = True

    def take_turn(self, workloads: Sequence[str], settings: Settings) -> Turn:
        with (
            scratch_directory(settings.directory) as directory,
            self.serve(directory, settings.size, *self.options) as served,
            PeakMemory(served.pid) as memory,
        ):
            # Half of the disk is written twice; allow for as little as 2 MiB/s.
            limit_s = 120 + settings.size / (2 << 20)
            preparation = ["--section=fill", *["--section=settle"] * self.settle]
            fio.run_job("speed", served.disk, *preparation, timeout_s=limit_s)
            rates = {each: _time_section(each, served.disk, settings.seconds) for each in workloads}
        return Turn(rates, memory.mib if self.watch_memory else None)


def _time_section(section: str, disk: Path, seconds: float) -> float:
    options = (f"--runtime={round(seconds * 1000)}ms", f"--section={section}")
    report = fio.run_job("speed", disk, *options, timeout_s=60 + seconds)
    # Keep the host's writeback of this workload out of the next one.
    run(["sync", disk], timeout_s=120)
    return float(report["read"]["iops"] + report["write"]["iops"])
