"""A process's peak anonymous memory."""

import re
import threading
from pathlib import Path
from typing import Self

_INTERVAL_S = 0.05


def anonymous_mib(pid: int) -> float:
    """Zero once the process has died."""
    match = re.search(r"RssAnon:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    return int(match[1]) / 1024 if match else 0


class PeakMemory:
    """Samples RssAnon: the kernel's own peak, VmHWM, counts a mapped image's pages too."""

    def __init__(self, pid: int) -> None:
        self.mib = 0.0
        self._pid = pid
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        while mib := anonymous_mib(self._pid):
            self.mib = max(self.mib, mib)
            if self._done.wait(_INTERVAL_S):
                return
