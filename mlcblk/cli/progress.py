"""A progress bar on stderr, if that is a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REDRAW_S = 0.1


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int | None], None]]:
    """Gives a function that takes a stage's name, what is done of it, and its total if known."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(text_format_no_percentage="{task.completed:,}"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        auto_refresh=False,  # a second thread would contend with the work
        transient=True,
        redirect_stdout=False,
    )
    due = 0.0

    def show(stage: str, done: int, total: int | None) -> None:
        nonlocal due
        if not bar.tasks or bar.tasks[0].description != stage:
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage, total=total, completed=done)
        elif (now := time.monotonic()) >= due:
            due = now + _REDRAW_S
            bar.update(bar.task_ids[0], completed=done, refresh=True)

    with bar:
        yield show
