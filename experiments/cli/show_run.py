"""A sweep, for the terminal."""

from collections.abc import Callable
from pathlib import Path

from experiments.cli.terminal import print_json, print_table, progress_display, say
from experiments.sweeps import store
from experiments.sweeps.design import Design
from experiments.sweeps.measures import measures_of
from experiments.sweeps.outcome import Run
from experiments.wording import name_and_unit, number, plain
from experiments.workers import Progress

_MOST_ROWS = 16


def _show(run: Run, finding: str) -> None:
    """A large grid is cut down to the lines through its reference point."""
    design, rows, measures = run.design, list(run.rows.values()), measures_of(run.design.scene)
    if len(rows) > _MOST_ROWS and len(design.vary) > 1:
        shown = {point for key in design.vary for point in design.along(key)}
        rows = [row for row in rows if row.point in shown]
    header = [
        *("\n".join(name_and_unit(key)).strip() for key in design.vary),
        "method",
        "failed",
        "undet.",
        *(f"{measure.word}\n{measure.statistic} {measure.unit}" for measure in measures),
    ]
    cells = [
        [
            *map(plain, row.values.values()),
            row.method,
            str(row.failed),
            str(row.undetermined),
            *(number(row.figures[measure.column].value, 3) for measure in measures),
        ]
        for row in rows
    ]
    print_table(header, cells, text_columns=[len(design.vary)])
    left_out = f"; summary.csv has all {len(run.rows)} rows" if len(rows) < len(run.rows) else ""
    say(f"{design.trials} trials a row{left_out}.", "dim")
    say()
    say(finding, "bold")


def run_and_show(
    runner: Callable[[Design, Path, int | None, Progress], Run],
    conclude: Callable[[Run], str],
    design: Design,
    name: str,
    out: Path | None,
    workers: int | None,
    *,
    as_json: bool,
) -> bool:
    """Whether any trial gave an answer. With no `out`, the folder is named after `name` and the design."""
    out = out or Path("runs", f"{name}-{store.fingerprint(design)[:6]}")
    with progress_display() as progress:
        run = runner(design, out, workers, progress)
    if as_json:
        content = {"finding": conclude(run), "summary": run.summary, "warnings": run.warnings}
        print_json({"format": store.RUN_FORMAT, "out": str(out), **content})
    else:
        _show(run, conclude(run))
        say(f"Report: {out / store.REPORT}")
    return any(row.failed < row.trials for row in run.rows.values())
