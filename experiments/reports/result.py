"""The report of one calibration."""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments import plots
from experiments.reports.page import embedded_figure, render_page
from experiments.reports.viewer.gathered import gathered_view
from experiments.wording import (
    beyond_the_ranges,
    corrected_profiles,
    from_the_drawing,
    joint_range,
    lens_rows,
    number,
    with_the_lens,
)
from solvers.arrays import Floats
from solvers.geometry.conventions import CONVENTIONS
from solvers.geometry.transforms import apply
from solvers.messages import InputError
from solvers.methods.registry import TASKS
from solvers.recordings.recording import Recording
from solvers.results.directions import describe
from solvers.results.result import Result

_SHOWN, _LISTED, _LABELLED = 8, 40, 30
_WORKED_POINT_MM = np.array([10.0, 20.0, 100.0])


def _headline(result: Result) -> str:
    if result.status == "suspect":
        return result.mistakes[0].finding if result.mistakes else "The data do not fit, so do not use this result."
    if result.undetermined:
        entry, more = result.undetermined[0], len(result.undetermined) - 1
        what = describe(entry.quantity, entry.direction, entry.frame)
        return f"The {what} is undetermined, and {more} more." if more else f"The {what} is undetermined."
    mm, deg = (float(np.linalg.norm(np.array(part, dtype=float))) for part in vars(result.std).values())
    angle = f" and {number(deg)}°" if deg else ""
    return f"{result.subject} is known to {number(mm)} mm{angle} (1σ, over all axes)."


def _residual_figure(result: Result) -> Figure:
    figure, (panel,) = plots.panels(1)
    inside, outside = np.array([(pose.residual_mm, pose.holdout_mm) for pose in result.poses], dtype=float).T
    rows, is_dropped = np.arange(len(inside)), np.isin([pose.id for pose in result.poses], result.outliers)
    size = 5 if len(rows) < 200 else 2
    panel.plot(rows[~is_dropped], inside[~is_dropped], "o", color="#1f66b5", markersize=size, label="in the fit")
    if np.isfinite(outside).any():
        style: dict[str, Any] = {"markerfacecolor": "none", "markersize": size + 1}
        panel.plot(rows[~is_dropped], outside[~is_dropped], "o", color="#d9730d", label="held out", **style)
    if is_dropped.any():
        panel.plot(rows[is_dropped], inside[is_dropped], "x", color="#b91c1c", markersize=size + 1, label="dropped")
    sizes = inside[inside > 0]
    if len(sizes) and sizes.max() > 15 * np.median(sizes):
        panel.set_yscale("log")
    else:
        panel.set_ylim(bottom=0)
    labelled = rows[:: ceil(len(rows) / _LABELLED)]
    names = [result.poses[row].id[:12] for row in labelled]
    panel.set_xticks(labelled, names, rotation=60 if sum(map(len, names)) > 70 else 0, parse_math=False)
    plots.name_axes(panel, "Distance from the target (mm)", "id")
    plots.add_legend(figure)
    return figure


def _worst_profiles(result: Result, recording: Recording, worst: list[int]) -> str | None:
    """A figure of the profiles that fit worst, each with the feature that was found in it."""
    if recording.profiles is None:
        return None
    x_mm, z_mm = recording.profiles.x_mm[0], recording.profiles.z_mm[0]
    scanned = [row for row in worst if np.isfinite(z_mm[row]).any()]
    rows = [row for row in scanned if recording.references is None or result.poses[row].residual_mm][:_SHOWN]
    if not rows:
        return None
    try:
        features = TASKS[recording.task].extract(recording)
    except InputError:
        features = None
    figure, axes = plots.panels(len(rows), height=2.9 * ceil(len(rows) / 4), columns=4)
    for panel, row in zip(axes, rows, strict=True):
        outline = features.outline(row) if features is not None and features.seen[0, row] else None
        if outline is not None:
            panel.plot(*outline.T, color="#1f66b5", linewidth=1)
        panel.plot(x_mm[row], z_mm[row], ".", color="#b91c1c", markersize=1.5)
        panel.set_aspect("equal", adjustable="datalim")
        plots.name_axes(panel, f"id {recording.ids[row][:24]}", "x (mm)", "z (mm)" if panel in axes[::4] else "")
    return embedded_figure(figure)


def _image_figures(recording: Recording, rows: list[int]) -> list[tuple[str, str]]:
    from solvers.features.views import board_corners, marker_pixels  # OpenCV is slow to import

    assert recording.images is not None
    second = None if recording.second_images is None else recording.second_images[:, rows]
    some = replace(recording, images=recording.images[:, rows], second_images=second)
    found = board_corners(some)[0, ..., 2:] if second is None else marker_pixels(some)[0, :, :1]
    figures = (plots.image_figure(recording.images[0, row], px, 3.0) for row, px in zip(rows, found, strict=True))
    return [(recording.ids[row], embedded_figure(figure)) for row, figure in zip(rows, figures, strict=True)]


def _worked_point(result: Result, recording: Recording) -> list[tuple[str, Floats]]:
    """A worked example: one point, in each frame from the calibrated one to the base."""
    _, parent, own = result.subject.split("_")
    point = _WORKED_POINT_MM if result.estimate[result.subject].ndim == 2 else np.zeros(3)
    steps = [(f"in the {own}'s frame", point), (f"in the {parent}'s frame", apply(result.pose, point))]
    if parent == "flange":
        in_base = apply(recording.arm.T_base_flange[0, 0], steps[-1][1])
        steps.append((f"in the base's frame, with the arm at id {recording.ids[0]}", in_base))
    return steps


def result_report(result: Result, recording: Recording) -> str:
    """The report as HTML."""
    worst = sorted(range(len(result.poses)), key=lambda row: -(result.poses[row].residual_mm or np.inf))
    has_residuals = any(pose.residual_mm is not None for pose in result.poses)
    extrapolation = result.arm.extrapolation if result.arm else None
    view = gathered_view(result, recording)
    return render_page(
        "result.html",
        result=result,
        headline=_headline(result),
        source=recording.origin.layer.source,
        frames=result.subject.split("_")[1:],
        describe=describe,
        drawing=result.from_drawing and from_the_drawing(result.from_drawing),
        extrapolation=extrapolation,
        beyond=extrapolation and beyond_the_ranges(extrapolation),
        joint_range=joint_range,
        corrected_profiles=corrected_profiles,
        lens_rows=lens_rows,
        with_the_lens=with_the_lens,
        worked=_worked_point(result, recording) if result.status == "ok" else [],
        views=[view] if view else [],
        conventions=CONVENTIONS,
        residuals=has_residuals and embedded_figure(_residual_figure(result)),
        listed=[result.poses[row] for row in sorted(worst[:_LISTED])],
        profiles=_worst_profiles(result, recording, worst),
        images=[] if recording.images is None else _image_figures(recording, worst[:_SHOWN]),
    )
