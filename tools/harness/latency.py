"""Compare what fio sees under --realtime with what the drive simulated."""

import argparse
import json
from typing import Any

from harness.fio import run_job
from harness.process import MLCBLK, ToolError, run, run_main, scratch_directory
from harness.servers import mount_image

TOLERANCE_US, TOLERANCE_SHARE = 60, 0.1
DRIVES = {
    "default": "",
    "`conventional`": "--scheme conventional --adams off",
    "`mmlp`": "--scheme mmlp --adams off --dies 1",
    "`dream-mmlp`, no AdaMS": "--adams off",
}
SHAPES = ((1, 1), (2, 2), (4, 4), (8, 8), (8, 1))  # dies, channels
DEPTHS = (1, 4, 16)
READ_SLOWDOWN = 50  # a read is too quick for any host to keep eight dies busy

Report = dict[str, Any]


def measure(
    create: str, time_scale: float, seconds: float, jobs: list[str]
) -> list[tuple[Report, Report]]:
    """On a new drive, fio's report and the drive's stats for each job's options."""
    results = []
    with scratch_directory() as directory:
        image = directory / "drive.img"
        run([MLCBLK, "create", image, "--size=1G", *create.split()])
        with mount_image(image, f"--time-scale={time_scale}") as served:
            for job in jobs:
                options = f"--runtime={round(seconds * 1000)}ms", *job.split()
                seen = run_job("latency", served.disk, *options, timeout_s=seconds + 120)
                stats = json.loads(run([MLCBLK, "stats", image, "--json", "--reset"]))
                results.append((seen, stats))
    return results


def late(stats: Report) -> str:
    return f"{stats['realtime']['late'] / max(stats['realtime']['paced'], 1):.1%}"


def latencies(time_scale: float, seconds: float) -> bool:
    """Print their table, and say whether every median is within the tolerance."""
    print("| Drive | Simulated p50 | fio's p50 | Error | Simulated p99 | fio's p99 | Late |")
    print("|---" * 7 + "|")
    met = True
    for name, create in DRIVES.items():
        ((seen, stats),) = measure(create, time_scale, seconds, ["--section=latency"])
        percentiles_ns = seen["write"]["clat_ns"]["percentile"]
        p50, p99 = (percentiles_ns[f"{rank}.000000"] / 1000 for rank in (50, 99))
        due50, due99 = (stats["latency_us"]["write"][key] * time_scale for key in ("p50", "p99"))
        met &= abs(p50 - due50) <= max(TOLERANCE_US, TOLERANCE_SHARE * due50)
        cells = [f"{due50:.0f} us", f"{p50:.0f} us", f"{p50 - due50:+.0f} us"]
        cells += f"{due99:.0f} us", f"{p99:.0f} us", late(stats)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return met


def throughputs(time_scale: float, seconds: float) -> None:
    titles = [f"Writes/s, depth {depth}" for depth in DEPTHS] + ["Reads/s, depth 16"]
    print(f"\n| Dies | Channels | {' | '.join(titles)} |\n" + "|---" * 6 + "|")
    for dies, channels in SHAPES:
        create = f"--scheme conventional --adams off --dies {dies} --channels {channels}"
        writes = [f"--section=write --iodepth={depth}" for depth in DEPTHS]
        cells = [
            f"{seen['write']['iops'] * time_scale:,.0f} ({late(stats)})"
            for seen, stats in measure(create, time_scale, seconds, writes)
        ]
        slow = time_scale * READ_SLOWDOWN
        _, (seen, stats) = measure(create, slow, seconds, ["--section=fill", "--section=read"])
        cells.append(f"{seen['read']['iops'] * slow:,.0f} ({late(stats)})")
        print(f"| {dies} | {channels} | {' | '.join(cells)} |", flush=True)
    print(
        "\nRates are per simulated second, with the share of late replies. "
        f"Reads ran at a time scale of {time_scale * READ_SLOWDOWN:g}."
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/latency", description=__doc__)
    parser.add_argument("--seconds", type=float, default=2, help="of each job (default 2)")
    parser.add_argument("--time-scale", type=float, default=1, help="as for mount (default 1)")
    options = parser.parse_args()
    if not (0.1 <= options.seconds <= 600 and 0.01 <= options.time_scale <= 20):
        raise ToolError("give 0.1 to 600 seconds, and a time scale of 0.01 to 20")
    met = latencies(options.time_scale, options.seconds)
    throughputs(options.time_scale, options.seconds)
    target = f"the medians within {TOLERANCE_SHARE:.0%} or {TOLERANCE_US} us"
    print(f"Target, {target}: {'met' if met else 'MISSED'}")
    return int(not met)


if __name__ == "__main__":
    run_main(main)
