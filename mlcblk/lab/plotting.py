"""Matplotlib, set up once for every plot that mlcblk draws.

Figures are made without pyplot, so they need no display and leave no global state behind.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any

from mlcblk.errors import MlcblkError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under colour blindness. Their yellow is too faint.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")  # so that the lines stay apart in grey too
COLUMN_INCHES = 3.5  # of a two-column paper

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 9,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E5E5E5",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "mlcblk",  # the same figures give the same file
    "text.parse_math": False,  # a label can hold a user's dollar signs
}


def require_matplotlib() -> None:
    """Call before long work whose result is to be plotted."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise MlcblkError(
            "plots need Matplotlib; install the plot extra: in the clone, pip install -e '.[plot]'"
        ) from None


def colours(count: int) -> list[str]:
    return list(islice(cycle(PALETTE), count))


@contextmanager
def figure(width: float = COLUMN_INCHES, height: float = 2.6) -> Iterator["Figure"]:
    """An empty figure, sized in inches. Draw and `render` it in the block, which has the style."""
    require_matplotlib()
    from matplotlib import style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    with style.context(["default", {**_STYLE, "axes.prop_cycle": cycler(color=PALETTE)}]):
        drawing = Figure(figsize=(width, height), layout="constrained")
        FigureCanvasAgg(drawing)
        yield drawing


def render(drawing: "Figure", kind: str = "png") -> bytes:
    """The content of a `png` or `svg` file, with no date in it."""
    content = io.BytesIO()
    drawing.savefig(content, format=kind, metadata={"Date": None} if kind == "svg" else None)
    return content.getvalue()
