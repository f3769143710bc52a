"""Taking turns, and reducing the rounds to medians."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from harness.bench.contenders import Comparison, Contender, Settings, Turn

Turns = dict[Contender, list[Turn]]  # one for each round


@dataclass(frozen=True)
class Speed:
    label: str
    subject: str
    peer: str
    subject_rate: float
    peer_rate: float
    by_time: bool
    ratios: list[float]  # one for each round
    ratio: float
    target: float
    met: bool
    subject_cpu_us: float | None
    peer_cpu_us: float | None
    subject_flush_us: float | None


@dataclass(frozen=True)
class Memory:
    contender: str
    peak_mib: float
    limit_mib: float | None
    met: bool


def play(comparisons: Sequence[Comparison], settings: Settings) -> Turns:
    workloads: dict[Contender, dict[str, str]] = {}  # with their labels
    for comparison in comparisons:
        for contender in (comparison.subject, comparison.peer):
            workloads.setdefault(contender, {}).setdefault(comparison.workload, comparison.label)
    order = list(workloads)
    turns: Turns = {contender: [] for contender in order}
    for number in range(1, settings.rounds + 1):
        for contender in order:
            work = f"{contender.name}: {'; '.join(workloads[contender].values())}"
            print(f"Round {number} of {settings.rounds}, {work}", file=sys.stderr)
            turns[contender].append(contender.take_turn(list(workloads[contender]), settings))
        # So that a drift in the machine's speed favours no one.
        order.reverse()
    return turns


def speed(comparison: Comparison, turns: Turns) -> Speed:
    workload, by_time = comparison.workload, comparison.by_time
    ours, theirs = turns[comparison.subject], turns[comparison.peer]

    def middle(figures: list[dict[str, float]]) -> float | None:
        return median(each[workload] for each in figures) if workload in figures[0] else None

    # Ratios within a round, because neighbouring turns share the machine's noise.
    rates = [(a.rates[workload], b.rates[workload]) for a, b in zip(ours, theirs, strict=True)]
    ratios = [their / our if by_time else our / their for our, their in rates]
    ratio = median(ratios)
    return Speed(
        label=comparison.label,
        subject=comparison.subject.name,
        peer=comparison.peer.name,
        subject_rate=median(our for our, _ in rates),
        peer_rate=median(their for _, their in rates),
        by_time=by_time,
        ratios=ratios,
        ratio=ratio,
        target=comparison.target,
        met=ratio <= comparison.target if by_time else ratio >= comparison.target,
        subject_cpu_us=middle([turn.cpu_us for turn in ours]),
        peer_cpu_us=middle([turn.cpu_us for turn in theirs]),
        subject_flush_us=middle([turn.flush_us for turn in ours]),
    )


def memories(turns: Turns, limits_mib: Mapping[str, float]) -> list[Memory]:
    peaks: dict[str, float] = {}
    for contender, taken in turns.items():
        for mib in filter(None, (turn.peak_memory_mib for turn in taken)):
            peaks[contender.name] = max(peaks.get(contender.name, 0), mib)
    return [
        Memory(name, peak, limits_mib.get(name), name not in limits_mib or peak < limits_mib[name])
        for name, peak in peaks.items()
    ]
