"""What the benchmark compares. A new row is one line here; a new peer is one function too."""

from harness import servers
from harness.bench.contenders import Comparison, OverFuse

MLCBLK = OverFuse("mlcblk", servers.mlcblk)
QEMU = OverFuse("qemu-storage-daemon", servers.qemu)

# For a contender OverFuse, the workload is a section of tools/fio/speed.fio.
COMPARISONS = (
    Comparison("4 KiB random write, depth 1", "randwrite-qd1", MLCBLK, QEMU, target=0.5),
    Comparison("4 KiB random read, depth 1", "randread-qd1", MLCBLK, QEMU, target=0.5),
    Comparison("4 KiB random write, depth 16", "randwrite-qd16", MLCBLK, QEMU),
    Comparison("4 KiB random read, depth 16", "randread-qd16", MLCBLK, QEMU),
)

MEMORY_LIMITS_MIB = {MLCBLK.name: 150}
