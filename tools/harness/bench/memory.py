"""A process's peak anonymous memory."""

import re
import threading
from pathlib import Path
from typing import Self

_INTERVAL_S = 0.05


class PeakMemory:
    """Samples RssAnon: the kernel's own peak, VmHWM, counts a mapped image's pages too."""

    def __init__(self, pid: int) -> None:
        self.mib = 0.0
        self._status = Path(f"/proc/{pid}/status")
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        # The line is gone once the process has died.
        while match := re.search(r"RssAnon:\s*(\d+) kB", self._status.read_text()):
            self.mib = max(self.mib, int(match[1]) / 1024)
            if self._done.wait(_INTERVAL_S):
                return
