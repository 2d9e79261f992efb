"""A sweep, for the terminal."""

from experiments.cli.terminal import print_table, say
from experiments.sweeps import findings
from experiments.sweeps.outcome import Run
from experiments.wording import name_and_unit, number, plain

_MOST_ROWS = 16
_COLUMNS = {
    "translation_rms_mm": "position\nRMS mm",
    "rotation_rms_deg": "angle\nRMS °",
    "task_p95_mm": "task\n95 % mm",
    "shape_rms_mm": "shape\nRMS mm",
}


def show_run(run: Run) -> None:
    """A large grid is cut down to the lines through its reference point."""
    design, rows = run.design, list(run.rows.values())
    if len(rows) > _MOST_ROWS and len(design.vary) > 1:
        shown = {point for key in design.vary for point in design.along(key)}
        rows = [row for row in rows if row.point in shown]
    header = [
        *("\n".join(name_and_unit(key)).strip() for key in design.vary),
        "method",
        "failed",
        "undet.",
        *_COLUMNS.values(),
    ]
    cells = [
        [
            *map(plain, row.values.values()),
            row.method,
            str(row.failed),
            str(row.undetermined),
            *(number(row.figures[name].value, 3) for name in _COLUMNS),
        ]
        for row in rows
    ]
    print_table(header, cells, text_columns=[len(design.vary)])
    left_out = f"; summary.csv has all {len(run.rows)} rows" if len(rows) < len(run.rows) else ""
    say(f"{design.trials} trials a row{left_out}.", "dim")
    say()
    say(findings.headline(run), "bold")
