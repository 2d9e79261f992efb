"""Writing to the terminal. Results go to standard output; progress and warnings to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from solvers.files.text import json_text


def _console(*, stderr: bool = False) -> Console:
    """Markup is off, so that a user's text stays text."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str = "", style: str | None = None) -> None:
    _console().print(text, style=style, soft_wrap=True)


def tell(text: str, style: str | None = None) -> None:
    _console(stderr=True).print(text, style=style, soft_wrap=True)


def print_json(data: Any) -> None:
    sys.stdout.write(json_text(data))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: Sequence[int] = (0,)) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(name, justify="left" if index in text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = _console()
    if not console.is_terminal:
        console.width = 160
    console.print(table)


@contextmanager
def progress_display() -> Iterator[Callable[[str, int, int], None]]:
    """A bar in a terminal; elsewhere a line for each quarter of each stage."""
    console = _console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=console, transient=True)
    task, shown = bar.add_task(""), dict[str, int]()

    def update(stage: str, done: int, total: int) -> None:
        if console.is_terminal:
            bar.update(task, description=stage, completed=done, total=total)
            bar.start()
        elif shown.get(stage) != (quarter := 4 * done // max(total, 1)):
            shown[stage] = quarter
            tell(f"{stage} {done}/{total}")

    try:
        yield update
    finally:
        if console.is_terminal:
            bar.stop()
