"""What can be timed, and how one is set against another."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Turn:
    """One contender's part of one round."""

    rates: dict[str, float]  # operations per second, by workload
    peak_memory_mib: float


class Contender(Protocol):
    @property
    def name(self) -> str: ...

    def take_turn(self, workloads: Sequence[str], settings: Settings) -> Turn: ...


@dataclass(frozen=True)
class Comparison:
    label: str
    workload: str
    subject: Contender
    peer: Contender
    target: float | None = None  # the least ratio of the subject's rate to the peer's


@dataclass(frozen=True)
class OverFuse:
    """A server with a new disk on each turn, half full and settled, driven by fio."""

    name: str
    serve: Callable[[Path, int], AbstractContextManager[Served]]

    def take_turn(self, workloads: Sequence[str], settings: Settings) -> Turn:
        with (
            scratch_directory(settings.directory) as directory,
            self.serve(directory, settings.size) as served,
            PeakMemory(served.pid) as memory,
        ):
            # Half of the disk is written twice; allow for as little as 2 MiB/s.
            limit_s = 60 + settings.size / (2 << 20)
            preparation = ("--section=fill", "--section=settle")
            fio.run_job("speed", served.disk, *preparation, timeout_s=limit_s)
            rates = {each: _time_section(each, served.disk, settings.seconds) for each in workloads}
        return Turn(rates, memory.mib)


def _time_section(section: str, disk: Path, seconds: float) -> float:
    options = (f"--runtime={round(seconds * 1000)}ms", f"--section={section}")
    report = fio.run_job("speed", disk, *options, timeout_s=60 + seconds)
    # Keep the host's writeback of this workload out of the next one.
    run(["sync", disk], timeout_s=120)
    return float(report["read"]["iops"] + report["write"]["iops"])
