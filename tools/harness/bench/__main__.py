"""Run mlcblk and its peers in turn and print the median ratios. Exit 1 if a target is missed."""

import argparse
import json
import math
import os
from dataclasses import asdict
from pathlib import Path

from harness.bench import plan, report, rounds
from harness.bench.contenders import Settings
from harness.process import run_main
from mlcblk.units import format_size, parse_size


def size(text: str) -> int:
    return parse_size(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/bench", description=__doc__)
    add = parser.add_argument
    add("--rounds", type=int, default=5, help="turns for each server (%(default)s)")
    add("--seconds", type=float, default=3, help="of each workload in a turn (%(default)s)")
    add("--size", type=size, default="1G", help="of each disk (%(default)s)")
    # /tmp is often in RAM, where a sync is free.
    default_directory = os.environ.get("TMPDIR") or "/var/tmp"
    add("--dir", type=Path, default=default_directory, help="for the disks' files (%(default)s)")
    add("--only", default="", metavar="TEXT", help="run the workloads whose names contain TEXT")
    add("--json", action="store_true", help="print JSON instead of tables")
    arguments = parser.parse_args()
    if arguments.rounds < 1 or not 0.01 <= arguments.seconds < math.inf:
        parser.error("--rounds must be at least 1, and --seconds at least 0.01")
    if not any(arguments.only in each.label for each in plan.COMPARISONS):
        parser.error(f"--only matches none of: {'; '.join(c.label for c in plan.COMPARISONS)}")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    settings = Settings(arguments.rounds, arguments.seconds, arguments.size, arguments.dir)
    comparisons = [each for each in plan.COMPARISONS if arguments.only in each.label]
    machine = report.describe_machine(settings.directory)

    turns = rounds.play(comparisons, settings)
    speeds = [rounds.speed(each, turns) for each in comparisons]
    memories = [rounds.memory(name, turns, plan.MEMORY_LIMITS_MIB) for name in turns]
    met = all(each.met for each in speeds) and all(each.met for each in memories)

    if arguments.json:
        results = {
            "machine": machine,
            "settings": asdict(settings),
            "speed": [asdict(each) for each in speeds],
            "memory": [asdict(each) for each in memories],
            "met": met,
        }
        print(json.dumps(results, indent=2, default=str))
    else:
        summary = (
            f"Medians of {settings.rounds} rounds of {settings.seconds:g} s, "
            f"on half-full disks of {format_size(settings.size)}.\n{', '.join(machine.values())}."
        )
        print(*report.speed_tables(speeds), report.memory_table(memories), summary, sep="\n\n")
    return 0 if met else 1


if __name__ == "__main__":
    run_main(main)
