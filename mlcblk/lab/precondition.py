"""Brings a drive to the state in which more of the same writes change nothing on average."""

from dataclasses import replace
from typing import Any

from mlcblk.drive import Drive
from mlcblk.lab.player import Player, Progress, writes_over
from mlcblk.lab.workloads import MOST_REQUESTS, Workload

MOST_ROUNDS = 12
TOLERANCE = 0.02  # between the rounds that must agree

_AGREEING_ROUNDS = 2
_STAGE = "Preconditioning"


def precondition(
    drive: Drive, player: Player, workload: Workload, span: int, progress: Progress
) -> dict[str, Any]:
    """Fill the span, then write in the workload's pattern until write amplification settles.

    A round programs as many sectors as the cells hold. So each row is collected about once in it,
    and its time does not grow with the amplification.
    """
    start = drive.stats()
    layout = start["drive"]
    slots = layout["blocks"] * layout["wordlines_per_block"] * layout["slots_per_wordline"]
    filled = 0
    for size in player.play(writes_over([(0, span)])):
        progress(f"{_STAGE}: filling", filled := filled + size, span)
    # Another seed: were the same requests played twice, each row would go stale as a whole.
    writes = replace(workload, read_share=0, requests=MOST_REQUESTS, seed=workload.seed ^ 1)
    steps = player.play(writes.batches(span))
    rounds: list[float] = []
    while len(rounds) < MOST_ROUNDS and not _settled(rounds):
        drive.reset_stats()
        for _ in steps:
            figures = drive.stats()
            # Refused writes count, so that a round ends even if all are.
            done = figures["cells"]["sectors_programmed"] + figures["host"]["errors"]
            progress(f"{_STAGE}: round {len(rounds) + 1}", min(done, slots), slots)
            if done >= slots:
                break
        rounds.append(figures["write_amplification"])
    return {"pattern": writes.pattern, "write_amplification": rounds, "settled": _settled(rounds)}


def _settled(rounds: list[float]) -> bool:
    latest = rounds[1:][-_AGREEING_ROUNDS:]  # the first round began with erased rows
    return len(latest) == _AGREEING_ROUNDS and max(latest) <= min(latest) * (1 + TOLERANCE)
