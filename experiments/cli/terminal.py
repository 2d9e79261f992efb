"""Terminal output: results go to standard output, and progress and warnings to standard error."""

import os
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from solvers.files.text import json_text


def _console(*, stderr: bool = False) -> Any:
    """A console with markup off, so that a user's text stays text."""
    from rich.console import Console  # rich is slow to import, and --help needs none of it

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def as_typed(path: object) -> str:
    """A path as a word of a command that can be pasted into the shell."""
    if os.name == "nt":
        return f'"{path}"' if " " in str(path) else str(path)
    return shlex.quote(str(path))


def say(text: str = "", style: str | None = None) -> None:
    """Print a line of the result."""
    _console().print(text, style=style, soft_wrap=True)


def tell(text: str, style: str | None = None) -> None:
    """Print a line to standard error."""
    _console(stderr=True).print(text, style=style, soft_wrap=True)


def print_json(data: Any) -> None:
    sys.stdout.write(json_text(data))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: Sequence[int] = (0,)) -> None:
    from rich import box
    from rich.table import Table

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
    """Give a progress callback, which shows a bar in a terminal, and elsewhere a line for each quarter of a stage."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = _console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=console, transient=True)
    task, shown = bar.add_task(""), dict[str, int]()

    def update(stage: str, done: int, total: int) -> None:
        quarter = 4 * done // max(total, 1)
        if console.is_terminal:
            bar.update(task, description=stage, completed=done, total=total)
            bar.start()
        elif shown.get(stage) != quarter:
            shown[stage] = quarter
            tell(f"{stage} {done}/{total}")

    try:
        yield update
    finally:
        if console.is_terminal:
            bar.stop()
