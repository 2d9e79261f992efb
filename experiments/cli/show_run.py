"""A sweep, for the terminal."""

from collections.abc import Callable
from pathlib import Path

import typer

from experiments import folders
from experiments.cli.flags import NOT_TRUSTED
from experiments.cli.terminal import as_typed, print_json, print_table, progress_display, say, tell
from experiments.commands.replay import Replay
from experiments.commands.sweep import RESUME
from experiments.studies.comparison import verdict
from experiments.sweeps import findings, store
from experiments.sweeps.outcome import Run, measures_of
from experiments.trials.jobs import Stopped
from experiments.wording import name_and_unit, number, plain, settings_phrase

_MOST_ROWS = 16


def _print_summary(run: Run) -> None:
    """Print the table of errors. A large grid is cut down to the lines through its reference point."""
    design, rows, measures = run.design, list(run.rows.values()), measures_of(run.design.scene)
    if len(rows) > _MOST_ROWS and len(design.vary) > 1:
        shown = {point for key in design.vary for point in design.along(key)}
        rows = [row for row in rows if row.point in shown]
    header = ["\n".join(name_and_unit(key)).strip() for key in design.vary] + ["method", "failed", "undet."]
    header += [f"{measure.word}\n{measure.statistic} {measure.unit}" for measure in measures]
    cells = []
    for row in rows:
        errors = [number(row.figures[measure.column].value, 3) for measure in measures]
        cells.append([*map(plain, row.values.values()), row.method, str(row.failed), str(row.undetermined), *errors])
    print_table(header, cells, text_columns=[len(design.vary)])
    left_out = f"; summary.csv has all {len(run.rows)} rows" if len(rows) < len(run.rows) else ""
    say(f"{run.trials_text} trials a row{left_out}.", "dim")


def show_run(run: Run, *, as_json: bool) -> None:
    finding = (verdict if run.design.is_comparison else findings.headline)(run)
    if as_json:
        content = {"finding": finding, "summary": run.summary, "warnings": run.warnings}
        verdicts = {"regressions": run.regressions, "is_precise": run.is_precise}
        print_json({"format": store.RUN_FORMAT, "out": str(run.folder), **content, **verdicts})
        return
    _print_summary(run)
    say()
    say(finding, "bold")
    for sentence in findings.failures(run):
        say(sentence, "yellow")
    for sentence in findings.verdicts(run):
        say(sentence, "bold")
    say(f"Report: {run.folder and run.folder / folders.REPORT}")


def run_and_show(start: Callable[..., Run], *, as_json: bool) -> None:
    """Run a sweep with a progress display, print it, and exit with an error code if it is not trusted."""
    try:
        with progress_display() as progress:
            run = start(progress=progress)
    except KeyboardInterrupt:
        raise Stopped(f"Interrupted. {RESUME}") from None
    show_run(run, as_json=as_json)
    if not run.is_trusted:
        raise typer.Exit(NOT_TRUSTED)


def show_replay(replay: Replay, out: Path | None, *, as_json: bool) -> None:
    for name, text in replay.tracebacks.items():
        tell(f"{name} raised:\n{text}")
    if as_json:
        print_json({"values": replay.values, "now": replay.now, "stored": replay.stored, "out": out and str(out)})
        return
    rows = []
    for name in replay.stored | replay.now:
        for when, each in [("stored", replay.stored.get(name)), ("now", replay.now.get(name))]:
            if each:
                errors = [number(each[key], 4) for key in ("translation_mm", "rotation_deg", "task_rms_mm")]
                rows.append([name, when, *errors, each["failure"] or ("undetermined" if each["undetermined"] else "")])
    if replay.values:
        say(f"With {settings_phrase(replay.values)}:")
    print_table(["method", "", "position mm", "angle °", "workpiece mm", ""], rows, text_columns=(0, 1, 5))
    if out is not None:
        say(f"Wrote the recording and its truth to {out}. Next: calibench solve {as_typed(out)}")
