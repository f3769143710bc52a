"""The list of commands, in the order of `--help`."""

from collections.abc import Callable
from typing import Annotated

import typer

from mlcblk.cli import (
    ageing,
    attaching,
    badblocks,
    catalogue,
    compare,
    images,
    log,
    mounting,
    nbd,
    paper,
    replay,
    report,
    stats,
    top,
    wordlines,
)

_PANELS: dict[str, list[Callable[..., None]]] = {
    "Use a drive": [
        images.create,
        mounting.mount,
        mounting.umount,
        attaching.attach,
        attaching.detach,
        nbd.nbd,
    ],
    "Look inside": [
        stats.stats,
        top.top,
        log.log,
        wordlines.wordlines,
        wordlines.wordline,
        badblocks.badblocks,
        images.check,
    ],
    "Experiment": [
        replay.replay,
        compare.compare,
        report.report,
        ageing.age,
        ageing.powercut,
        paper.paper,
    ],
    "Choose": [catalogue.schemes, catalogue.media],
}

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("mlcblk", version("mlcblk"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """A drive whose data exists only as the levels of emulated multi-level cells."""
