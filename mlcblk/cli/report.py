"""`report`: a drive or a comparison as one HTML page."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from mlcblk.cli.output import plural
from mlcblk.errors import OptionError
from mlcblk.serve.client import Client
from mlcblk.units import format_size


class Kind(StrEnum):
    SVG = "svg"
    PNG = "png"


def report(
    target: Annotated[
        Path,
        typer.Argument(
            metavar="TARGET",
            readable=False,
            help="An image, its mountpoint, or the saved results of `compare`.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            readable=False,
            help="The page. By default NAME.html here, after the image or the results.",
        ),
    ] = None,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="DIR", readable=False, help="Also save each figure there."),
    ] = None,
    kind: Annotated[
        Kind | None, typer.Option("--format", help="Of those figures; svg by default.")
    ] = None,
    fio: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            readable=False,
            help="fio's JSON, to show measured latency beside simulated. Repeatable.",
        ),
    ] = None,
) -> None:
    """Draw a drive or a comparison as one self-contained HTML page."""
    from mlcblk.lab.plotting import require_matplotlib
    from mlcblk.lab.report.document import printable
    from mlcblk.lab.report.drive import drive_report
    from mlcblk.lab.report.files import save
    from mlcblk.lab.report.fio import read_fio

    if kind and not figures:
        raise OptionError("--format is that of the figures' files; add --figures DIR")
    if output and output.suffix.lower() in (".svg", ".png", ".pdf"):
        raise OptionError(f"the page is HTML, not {output.suffix}; for pictures use --figures DIR")
    require_matplotlib()
    measured, client = read_fio(fio or []), Client(target)
    source, overview = client.image, client.overview()
    document = drive_report(source.name, overview, client.live, measured)
    output = output or Path(f"{source.stem}.html")
    saved = save(document, output, figures, (kind or Kind.SVG).value, [source, *(fio or [])])
    also = f" and {plural(len(saved), 'figure')} in {figures}" if figures else ""
    print(printable(f"Wrote {output} ({format_size(output.stat().st_size)}){also}"))
