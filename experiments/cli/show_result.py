"""Terminal output of a calibration."""

import numpy as np

from experiments.cli.terminal import print_table, say
from experiments.wording import (
    beyond_the_ranges,
    corrected_profiles,
    from_the_drawing,
    joint_range,
    lens_rows,
    number,
    with_the_lens,
)
from solvers.arms.corrections import ORIGIN_ERROR_NAMES
from solvers.arrays import Floats
from solvers.geometry.conventions import rpy_of
from solvers.messages import listed
from solvers.results.directions import describe
from solvers.results.entries import Deviations, Extrapolation, FittedArm, FittedLens
from solvers.results.exports import LANGUAGES
from solvers.results.result import Result

_STATUS = {
    "ok": ("ok", "bold green"),
    "partial": ("partial: a direction is undetermined", "bold yellow"),
    "suspect": ("suspect: the data do not fit, so do not use this result", "bold red"),
}
_MOST_ROWS = 24


def _deviations(std: Deviations) -> list[str]:
    return ["–" if value is None else number(value) for value in (*std.translation_mm, *std.rotation_deg)]


def _numbers(values: Floats, digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def _show_measurand(result: Result) -> None:
    value, (_, parent, own) = result.estimate[result.subject], result.subject.split("_")
    place = value if value.ndim == 1 else value[:3, 3]
    coordinates = zip(place, result.std.translation_mm, strict=True)
    xyz = ["undetermined" if std is None else f"{part:.3f}" for part, std in coordinates]
    if value.ndim == 1:
        say(f"{result.subject} is the point in the {parent}'s frame:")
    else:
        say(f"{result.subject} takes points from the {own}'s frame to the {parent}'s:")
    if value.ndim == 1 or None in result.std.rotation_deg:
        say(f"  x, y, z (mm)   {'  '.join(xyz)}")
    else:
        for row, shift in zip(value[:3, :3], xyz, strict=True):
            say(f"  {row[0]:10.6f} {row[1]:10.6f} {row[2]:10.6f} {shift:>13}")
        say(f"  in mm; as W, P, R about the fixed x, y, z: {_numbers(np.degrees(rpy_of(value)))}°")
    if None in result.std.rotation_deg:
        say("  the rotation is not determined")
    elif (direction := result.estimate.get(f"direction_{parent}_{own}")) is not None:
        say(f"  direction      {_numbers(direction, 6)}")
    say(f"The {parent} is {result.frames.describe(parent)}.", "dim")
    say()
    header = ["", *(f"{axis} (mm)" for axis in "xyz"), *(f"about {axis} (°)" for axis in "xyz")]
    rows = [["uncertainty, 1σ", *_deviations(result.std)]]
    if result.arm_accuracy_mm:
        rows.append(["the arm's part", *_deviations(result.std_from_arm)])
    print_table(header[: len(rows[0])], rows)
    turns = f" and about the {own}'s" if result.std.rotation_deg else ""
    say(f"Along the {parent}'s axes{turns}, for an arm good to about {result.arm_accuracy_mm:g} mm RMS.", "dim")
    for name, other in result.estimate.items():
        if name.startswith("T_") and name != result.subject:
            say(f"{name}: {_numbers(other[:3, 3])} mm; W, P, R {_numbers(np.degrees(rpy_of(other)))}°", "dim")


def _show_poses(result: Result) -> None:
    worst = sorted(result.poses, key=lambda pose: -(pose.residual_mm or 0))[:_MOST_ROWS]
    rows = []
    for pose in result.poses:
        if pose in worst:
            note = "dropped" if pose.id in result.outliers else "no target" if pose.residual_mm is None else ""
            rows.append([pose.id, number(pose.residual_mm), number(pose.holdout_mm), note])
    print_table(["id", "residual (mm)", "held out (mm)", ""], rows, text_columns=(0, 3))
    if len(worst) < len(result.poses):
        say(f"The {len(worst)} worst of {len(result.poses)} poses; --json gives all.", "dim")
    held_out = "too few poses to say" if result.holdout_rms_mm is None else f"{number(result.holdout_rms_mm)} mm"
    before_mm = result.arm and result.arm.holdout_before_rms_mm
    before = f", against {number(before_mm)} mm with the uncalibrated arm" if before_mm else ""
    dropped = f" {len(result.outliers)} dropped as outliers: id {listed(result.outliers)}." if result.outliers else ""
    say(f"Residual RMS {number(result.residual_rms_mm)} mm; held out, {held_out}{before}.{dropped}")
    if result.holdout_rms_mm is not None and not (result.arm and result.arm.extrapolation):
        say("The held-out error holds among these poses, and not elsewhere in the workspace.", "dim")


def _show_extrapolation(extrapolation: Extrapolation) -> None:
    say()
    say("The held-out error holds among the measured poses, within these ranges:")
    rows = [
        [str(each.joint), joint_range(each), number(each.holdout_low_rms_mm), number(each.holdout_high_rms_mm)]
        for each in extrapolation.joint_ranges
    ]
    print_table(["joint", "measured", "low end held out (mm)", "high end held out (mm)"], rows, text_columns=[1])
    say(beyond_the_ranges(extrapolation))


def _show_arm(arm: FittedArm) -> None:
    known = [parameter for parameter in arm.parameters if parameter.determined]
    say(
        f"Of the arm's {len(arm.parameters)} parameters, the data determine {arm.determined_combinations} "
        f"combinations, and {len(known)} by themselves."
    )
    say("The answer above belongs with the calibrated arm, which --out writes as a URDF and as a DH table.")
    if any(not parameter.name.startswith(ORIGIN_ERROR_NAMES) for parameter in arm.parameters):
        say("Those hold its geometry alone; the joints' further terms are in result.json.")
    largest = sorted(known, key=lambda parameter: -abs(parameter.value) / (parameter.std or np.inf))[:_MOST_ROWS]
    if known:
        shown = [parameter for parameter in known if parameter in largest]
        rows = [[str(p.joint), p.name, f"{p.value:.4f}", number(p.std), number(p.prior_std)] for p in shown]
        print_table(["joint", "parameter", "error", "1σ", "prior 1σ"], rows, text_columns=[1])
    if len(largest) < len(known):
        say(f"The {len(largest)} most significant; --json gives all.", "dim")
    say()


def _show_lens(lens: FittedLens) -> None:
    print_table(["the lens and the board", "value", "1σ", "as stated"], lens_rows(lens))
    say(f"{with_the_lens(lens)}\n")
    if not lens.is_kept:
        say(lens.to_toml())


def show_result(result: Result, convention: str | None = None) -> None:
    status, style = _STATUS[result.status]
    say(f"{result.task} by {result.method}: {status}", style)
    say()
    if result.mistakes:
        for index, warning in enumerate(result.warnings):
            say(warning if index < len(result.mistakes) else f"Warning: {warning}", "yellow")
        return
    _show_measurand(result)
    if result.from_drawing is not None:
        say(from_the_drawing(result.from_drawing))
    say()
    if convention is not None and result.exports:
        say(f"In the frame of {result.exports_frame}:", "dim")
        say("\n".join(result.exports[name] for name in (convention, LANGUAGES.get(convention)) if name) + "\n")
    if result.sensor:
        rows = [[each.name, f"{each.value:.2f}", number(each.std), number(each.prior_std)] for each in result.sensor]
        print_table(["the profiler's", "error", "1σ", "prior 1σ"], rows)
        say(f"{corrected_profiles(result.sensor)}\n")
    if result.lens is not None:
        _show_lens(result.lens)
    if result.arm is not None:
        _show_arm(result.arm)
    _show_poses(result)
    if result.arm is not None and result.arm.extrapolation is not None:
        _show_extrapolation(result.arm.extrapolation)
    for entry in result.undetermined:
        say(f"Undetermined: the {describe(entry.quantity, entry.direction, entry.frame)}. {entry.advice}", "yellow")
    for warning in result.warnings:
        say(f"Warning: {warning}", "yellow")
