"""The list of commands, in the order of `--help`."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from mlcblk.cli import ageing, badblocks, catalogue, images, log, mounting, stats, wordlines

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
for command in (
    images.create,
    mounting.mount,
    mounting.umount,
    stats.stats,
    log.log,
    wordlines.wordlines,
    wordlines.wordline,
    images.check,
    ageing.age,
    ageing.powercut,
    badblocks.badblocks,
    catalogue.schemes,
    catalogue.media,
):
    app.command()(command)
for module, names in {
    "attaching": ("attach", "detach"),
    "nbd": ("nbd",),
    "top": ("top",),
    "replay": ("replay",),
    "compare": ("compare",),
    "report": ("report",),
    "paper": ("paper",),
}.items():
    if Path(__file__).with_name(f"{module}.py").exists():
        for name in names:
            app.command()(getattr(import_module(f"mlcblk.cli.{module}"), name))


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
