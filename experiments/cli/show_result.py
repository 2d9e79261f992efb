"""The result of `solve`, for the terminal."""

import numpy as np

from experiments.cli.terminal import print_table, say
from experiments.wording import number
from solvers.geometry.conventions import CONVENTIONS
from solvers.results.directions import describe
from solvers.results.result import Deviations, FittedArm, Result

_STATUS = {
    "ok": ("ok", "bold green"),
    "partial": ("partial: a direction is undetermined", "bold yellow"),
    "suspect": ("suspect: the data do not fit, so do not use this result", "bold red"),
}
_MOST_POSES = 40
_OPEN = "undetermined"


def _deviations(std: Deviations) -> list[str]:
    return ["–" if value is None else number(value) for value in (*std.translation_mm, *std.rotation_deg)]


def _show_mounting(result: Result) -> None:
    T = result.estimate["T_flange_sensor"]
    xyz = [
        _OPEN if std is None else f"{value:.3f}" for value, std in zip(T[:3, 3], result.std.translation_mm, strict=True)
    ]
    say("T_flange_sensor takes points from the sensor's frame to the flange's:")
    if None in result.std.rotation_deg:
        say(f"  x, y, z (mm)   {'  '.join(xyz)}\n  the rotation is not fully determined")
    else:
        for row, shift in zip(T[:3, :3], xyz, strict=True):
            say(f"  {row[0]:10.6f} {row[1]:10.6f} {row[2]:10.6f} {shift:>13}")
        angles = np.degrees(CONVENTIONS["fanuc"].from_matrices(T[None, :3, :3])[0])
        say(f"  in mm; as W, P, R about the fixed x, y, z: {', '.join(f'{angle:.3f}°' for angle in angles)}")
    say()
    header = ["", "x (mm)", "y (mm)", "z (mm)", "about x (°)", "about y (°)", "about z (°)"]
    rows = [["uncertainty, 1σ", *_deviations(result.std)]]
    if result.arm_accuracy_mm:
        rows.append(["the arm's part", *_deviations(result.std_from_arm)])
    print_table(header, rows)
    say(f"Along the flange's axes and about the sensor's, for an arm good to {result.arm_accuracy_mm:g} mm RMS.", "dim")


def _show_poses(result: Result) -> None:
    worst = sorted(result.poses, key=lambda pose: -(pose.residual_mm or 0))[:_MOST_POSES]
    rows = [
        [
            pose.id,
            number(pose.residual_mm),
            number(pose.holdout_mm),
            "dropped" if pose.id in result.outliers else "no target" if pose.residual_mm is None else "",
        ]
        for pose in result.poses
        if pose in worst
    ]
    print_table(["id", "residual (mm)", "held out (mm)", ""], rows, text_columns=(0, 3))
    if len(worst) < len(result.poses):
        say(f"The {len(worst)} worst of {len(result.poses)} poses; --json gives all.", "dim")
    held_out = "too few poses to say" if result.holdout_rms_mm is None else f"{number(result.holdout_rms_mm)} mm"
    say(f"Residual RMS {number(result.residual_rms_mm)} mm; held out, {held_out}.")


def _show_arm(arm: FittedArm) -> None:
    known = [parameter for parameter in arm.parameters if parameter.determined]
    say(
        f"Of the arm's {len(arm.parameters)} parameters, the data determine {arm.determined_combinations} combinations,"
    )
    say(f"and {len(known)} by themselves. The mounting belongs with the calibrated arm, which --out writes as a URDF.")
    if known:
        rows = [[str(p.joint), p.name, f"{p.value:.4f}", number(p.std), number(p.prior_std)] for p in known]
        print_table(["joint", "seat off in", "by", "1σ", "prior 1σ"], rows, text_columns=[1])
    say()


def show_result(result: Result) -> None:
    status, style = _STATUS[result.status]
    say(f"{result.task} by {result.method}: {status}", style)
    say()
    _show_mounting(result)
    say()
    if result.arm is not None:
        _show_arm(result.arm)
    _show_poses(result)
    for entry in result.undetermined:
        say(f"Undetermined: the {describe(entry.quantity, entry.direction, entry.frame)}. {entry.advice}", "yellow")
    for warning in result.warnings:
        say(f"Warning: {warning}", "yellow")
