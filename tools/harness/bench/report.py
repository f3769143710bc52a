"""The results as Markdown tables, ready for docs/performance.md, and the machine they came from."""

import os
import platform
import re
from collections.abc import Sequence
from pathlib import Path

from harness.bench.rounds import Memory, Speed
from harness.process import run


def describe_machine(directory: Path) -> dict[str, str]:
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return {
        "cpu": f"{len(os.sched_getaffinity(0))} x {model[1] if model else platform.machine()}",
        "memory": f"{memory / 2**30:.0f} GiB",
        "kernel": f"Linux {platform.release().partition('-')[0]}",
        "filesystem": run(["df", "--output=fstype", directory]).split()[-1],
        "python": f"Python {platform.python_version()}",
        "fio": run(["fio", "--version"]).strip(),
        "qemu": f"QEMU {run(['qemu-storage-daemon', '--version']).split()[2]}",
    }


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = (header, ["-" * width for width in widths], *rows)
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _verdict(form: str, target: float | None, met: bool) -> str:
    return "" if target is None else f"{form.format(target)}: {'met' if met else 'MISSED'}"


def speed_tables(speeds: Sequence[Speed]) -> list[str]:
    """One table for each pair of contenders."""
    pairs: dict[tuple[str, str], list[list[str]]] = {}
    for each in speeds:
        pairs.setdefault((each.subject, each.peer), []).append(
            [
                each.label,
                f"{each.subject_rate:,.0f}/s",
                f"{each.peer_rate:,.0f}/s",
                f"{each.ratio:.2f} ({min(each.ratios):.2f}-{max(each.ratios):.2f})",
                _verdict("{:g}", each.target, each.met),
            ]
        )
    return [
        _table(["Workload", *pair, "Ratio (range)", "Target"], rows) for pair, rows in pairs.items()
    ]


def memory_table(memories: Sequence[Memory]) -> str:
    rows = [
        [
            each.contender,
            f"{each.peak_mib:.0f} MiB",
            _verdict("under {:g} MiB", each.limit_mib, each.met),
        ]
        for each in memories
    ]
    return _table(["Server", "Peak anonymous memory", "Target"], rows)
