"""Terminal output of a commissioning."""

from experiments.budgets.verdicts import holds_failures
from experiments.cli.terminal import as_typed, print_table, say
from experiments.commissioning.handover import ADVISED, CAUTION, LOG_THE_POSES, POSE_FRAMES
from experiments.commissioning.outcome import REMEDY_HEADER, Commissioning, on_the_curve, remedy_rows
from experiments.commissioning.verdict import CurvePoint
from experiments.folders import REPORT
from experiments.wording import number

_STYLES = {"pass": "bold green", "fail": "bold red", "inconclusive": "bold yellow"}


def _show_curve(curve: list[CurvePoint]) -> None:
    figures = {(point.source, point.poses): point.task_p95_mm.value for point in curve}
    cells = {key: "failed" if holds_failures(value) else number(value, 3) for key, value in figures.items()}
    poses, sources = dict.fromkeys(point.poses for point in curve), sorted({point.source for point in curve})
    rows = ([source, *(cells.get((source, count), "–") for count in poses)] for source in sources)
    print_table(["95 % within (mm)", *(f"{count} poses" for count in poses)], rows)


def show_commissioning(result: Commissioning) -> None:
    if result.rejected:
        print_table(["id", "rejected, because"], result.rejected.items(), text_columns=(0, 1))
        say()
    if result.accuracy and result.accuracy.curve:
        _show_curve(result.accuracy.curve)
        say(on_the_curve(result.accuracy, result.poses))
        say()
    say(result.finding, _STYLES[result.verdict])
    for sentence in (*result.reasons[1:], *result.margin_findings, *result.remarks):
        say(sentence)
    if result.remedies:
        say()
        print_table(REMEDY_HEADER, remedy_rows(result.remedies), text_columns=(0, 3))
        say()
    for sentence in result.advice:
        say(sentence, "bold")
    for warning in result.warnings:
        say(f"Warning: {warning}", "yellow")
    if result.accuracy:
        say(f"Wrote {', '.join(['poses.csv', *result.programs])}, scene.toml and recording/ to {result.folder}.")
        say(f"{POSE_FRAMES} {LOG_THE_POSES}")
    if result.advised and result.folder:
        say(f"Next: calibench commission {as_typed(result.folder / ADVISED)} --need {result.need_mm:g}", "bold")
    if result.programs:
        say(CAUTION, "yellow")
    say(f"Report: {result.folder and result.folder / REPORT}")
