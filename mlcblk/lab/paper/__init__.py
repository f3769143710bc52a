"""The papers' figures beside those that mlcblk's own codes and drives give.

Each paper is a module with a `TITLE`, the built-in `MEDIA` that it runs on, and `measure`.
Published values appear only as references: no measurement is made from them.
"""

import errno
from collections.abc import Sequence

from mlcblk.errors import DriveError, OptionError
from mlcblk.lab.paper import adams, cnl, collection, dream, mmlp, rio
from mlcblk.lab.paper.bench import Bench
from mlcblk.lab.paper.results import Curve, Paper, Section

PAPERS = {"mmlp": mmlp, "dream": dream, "adams": adams, "cnl": cnl, "rio": rio, "gc": collection}
_ALIASES = {"fncl": "cnl"}


def choose(names: Sequence[str]) -> list[str]:
    """The papers named, once each. No names means all."""
    chosen = [_ALIASES.get(name.lower(), name.lower()) for name in names]
    for name in chosen:
        if name not in PAPERS:
            raise OptionError(f"there is no paper {name!r}; choose from {', '.join(PAPERS)}")
    return list(dict.fromkeys(chosen or PAPERS))


def reproduce(name: str, bench: Bench) -> Paper:
    module = PAPERS[name]
    media = {medium: bench.describe(medium) for medium in module.MEDIA}
    try:
        parts = list(module.measure(bench))
    except DriveError as error:
        cause = str(error).partition(";")[0]  # its remedy is for a drive that the user keeps
        remedy = "free space in $TMPDIR" if error.errno == errno.ENOSPC else "give cells more life"
        used = ", ".join(media.values())
        raise OptionError(f"cannot measure {name} on {used}: {cause}; {remedy}") from None
    sections = [part for part in parts if isinstance(part, Section)]
    curves = [part for part in parts if isinstance(part, Curve)]
    return Paper(name, module.TITLE, media, sections, curves)
