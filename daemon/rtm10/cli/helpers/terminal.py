"""Notices and progress bars, on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

from rtm10.formats.table.schema import Notify
from rtm10.science.records import Progress


def tell(notice: str) -> None:
    click.echo(f"rtm10: {notice}", err=True)


@contextmanager
def notices() -> Iterator[Notify]:
    """Hold notices back until the block has succeeded, so that a refusal stays one line."""
    held: list[str] = []
    yield held.append
    for notice in dict.fromkeys(held):
        tell(notice)


@contextmanager
def progress_bar(label: str, wanted: bool = True) -> Iterator[Progress | None]:
    """Show a bar during the block if standard error is a terminal; otherwise give None."""
    if not (wanted and sys.stderr.isatty()):
        yield None
        return
    from rich import console, progress  # Slow to import.

    with progress.Progress(
        console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda done: bar.update(task, completed=done)
