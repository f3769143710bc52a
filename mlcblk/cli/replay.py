"""`replay`."""

import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mlcblk.cli import lab_options as lab
from mlcblk.cli.output import AsJson, note, plural
from mlcblk.cli.progress import progress_bar
from mlcblk.cli.replay_summary import show_summary
from mlcblk.errors import ImageError, OptionError
from mlcblk.serve.client import Client
from mlcblk.serve.formats import json_document
from mlcblk.serve.locking import when_free
from mlcblk.units import format_size, parse_size

if TYPE_CHECKING:
    from mlcblk.drive import Drive

_INTERRUPTED = "interrupted"


def replay(
    image: Annotated[
        Path, typer.Argument(metavar="IMAGE", readable=False, help="A drive that is not mounted.")
    ],
    trace: Annotated[
        str | None,
        typer.Argument(
            metavar="TRACE", help="A file, or - for a pipe. Or give --workload.", show_default=False
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the drive's data.")] = False,
    as_json: AsJson = False,
    queue_depth: lab.QueueDepth = None,
    loops: lab.Loops = 1,
    span: lab.Span = None,
    precondition: lab.Precondition = False,
    data: lab.Data = None,
    compression: lab.Compression = None,
    seed: lab.Seed = 0,
    trace_format: lab.Format = None,
    columns: lab.Columns = None,
    ops: lab.Ops = None,
    offset_unit: lab.OffsetUnit = None,
    size_unit: lab.SizeUnit = None,
    time_unit: lab.TimeUnit = None,
    pattern: lab.Pattern = None,
    requests: lab.Requests = None,
    request_size: lab.RequestSize = None,
    read_share: lab.ReadShare = None,
    zipf_exponent: lab.ZipfExponent = None,
    hot_space: lab.HotSpace = None,
    hot_traffic: lab.HotTraffic = None,
) -> None:
    """Play a block trace or a workload on a drive, and show its figures."""
    from mlcblk.drive import Drive
    from mlcblk.lab import replay as playing
    from mlcblk.lab.player import StoppedError
    from mlcblk.lab.traces import Trace

    if trace is None and pattern is None:
        raise OptionError("there is nothing to play; name a TRACE, or give --workload uniform")
    options = lab.trace_options(
        trace is not None,
        format=trace_format,
        columns=columns,
        ops=ops,
        offset_unit=offset_unit,
        size_unit=size_unit,
        time_unit=time_unit,
    )
    workload = lab.workload(
        trace is not None,
        seed,
        pattern=pattern,
        requests=requests,
        request_size=request_size,
        read_share=read_share,
        zipf_exponent=zipf_exponent,
        hot_space=hot_space,
        hot_traffic=hot_traffic,
    )
    image = Client(image).image  # so that a mountpoint is refused as its image is
    signals: list[int] = []
    with ExitStack() as stack:
        show = stack.enter_context(progress_bar())
        drive = stack.enter_context(when_free(image, partial(Drive.open, image)))
        used = drive.size if span is None else parse_size(span)
        playing.check_run(drive.size, used, queue_depth, loops)
        if not force:
            _require_empty(drive)
        if precondition:
            _require_room(drive)
        contents = lab.contents(data, compression, seed, without=image)
        source = workload or stack.enter_context(
            Trace(trace or "", options, partial(show, "Reading the trace"))
        )

        def progress(stage: str, done: int, total: int | None) -> None:
            if signals:
                raise StoppedError(_INTERRUPTED)
            show(stage, done, total)

        with _deferring(signals), drive:
            figures = playing.replay(
                drive,
                source,
                contents,
                span=used,
                queue_depth=queue_depth,
                loops=loops,
                precondition=precondition,
                progress=progress,
            )
    if as_json:
        sys.stdout.write(json_document(figures))
    else:
        show_summary(str(image), figures)
    sys.stdout.flush()
    if problem := _problem(figures):
        note(problem)
    if signals or problem:
        raise typer.Exit(128 + signals[0] if signals else 1)


def _require_empty(drive: "Drive") -> None:
    figures = drive.stats()
    blocks = figures["adams"]["slc_blocks"] + figures["adams"]["mlc_blocks"]
    if blocks or figures["utilisation"]:  # that is rounded: a sector of a large drive gives 0
        raise ImageError(
            f"{drive.path} holds data, which replay would overwrite; "
            "give --force, or create another image"
        )


def _require_room(drive: "Drive") -> None:
    """Preconditioning uses every row, so it need not run for hours to find that it cannot."""
    layout = drive.stats()["drive"]
    needed = layout["size"] * layout["usable_over_logical"] - drive.path.stat().st_blocks * 512
    free = shutil.disk_usage(drive.path).free
    if needed > free:
        raise ImageError(
            f"--precondition would add over {format_size(needed)} to {drive.path}, and the host "
            f"has {format_size(free)} free; use a smaller drive"
        )


@contextmanager
def _deferring(signals: list[int]) -> Iterator[None]:
    """Only note the signals that would end the process: a write cut short loses the whole run."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    previous = {
        number: signal.signal(number, lambda caught, _: signals.append(caught))
        for number in numbers
        if signal.getsignal(number) != signal.SIG_IGN  # as under nohup
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _problem(figures: dict[str, Any]) -> str | None:
    """Why the figures are not those of every request."""
    from mlcblk.lab.player import POWER_CUT, WORN_OUT

    run, failed = figures["replay"], figures["host"]["errors"]
    when = f"after {run['played']:,} of {plural(run['requests'], 'request')}"
    if run["stopped"] == WORN_OUT:
        return f"the drive is worn out and read-only {when}; create another to go on"
    if run["stopped"] == POWER_CUT:
        return f"the power cut that was set came {when}; the figures are of the last flush"
    if run["stopped"]:
        return f"interrupted {when}; the image is saved"
    if failed:
        return f"{plural(failed, 'request')} failed with EIO; `mlcblk badblocks` shows where"
    return None
