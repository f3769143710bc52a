"""Taking turns, and reducing the rounds to medians."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from harness.bench.contenders import Comparison, Contender, Settings, Turn

Turns = dict[str, list[Turn]]  # by contender, one for each round


@dataclass(frozen=True)
class Speed:
    label: str
    subject: str
    peer: str
    subject_rate: float
    peer_rate: float
    ratios: list[float]  # one for each round
    ratio: float
    target: float | None
    met: bool


@dataclass(frozen=True)
class Memory:
    contender: str
    peak_mib: float
    limit_mib: float | None
    met: bool


def play(comparisons: Sequence[Comparison], settings: Settings) -> Turns:
    workloads: dict[Contender, list[str]] = {}
    for comparison in comparisons:
        for contender in (comparison.subject, comparison.peer):
            if comparison.workload not in workloads.setdefault(contender, []):
                workloads[contender].append(comparison.workload)
    order = list(workloads)
    turns: Turns = {contender.name: [] for contender in order}
    for number in range(1, settings.rounds + 1):
        for contender in order:
            print(f"Round {number} of {settings.rounds}: {contender.name}", file=sys.stderr)
            turns[contender.name].append(contender.take_turn(workloads[contender], settings))
        # So that a drift in the machine's speed favours no one.
        order.reverse()
    return turns


def speed(comparison: Comparison, turns: Turns) -> Speed:
    ours, theirs = (
        [turn.rates[comparison.workload] for turn in turns[contender.name]]
        for contender in (comparison.subject, comparison.peer)
    )
    # Ratios within a round, because neighbouring turns share the machine's noise.
    ratios = [our / their for our, their in zip(ours, theirs, strict=True)]
    return Speed(
        label=comparison.label,
        subject=comparison.subject.name,
        peer=comparison.peer.name,
        subject_rate=median(ours),
        peer_rate=median(theirs),
        ratios=ratios,
        ratio=median(ratios),
        target=comparison.target,
        met=comparison.target is None or median(ratios) >= comparison.target,
    )


def memory(name: str, turns: Turns, limits_mib: Mapping[str, float]) -> Memory:
    peak = max(turn.peak_memory_mib for turn in turns[name])
    limit = limits_mib.get(name)
    return Memory(name, peak, limit, met=limit is None or peak < limit)
