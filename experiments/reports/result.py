"""The report of one calibration."""

from dataclasses import replace
from math import ceil

import numpy as np

from experiments import plots
from experiments.reports.page import embedded_figure, render_page
from experiments.reports.viewer.gathered import gathered_view
from experiments.wording import (
    beyond_the_ranges,
    corrected_profiles,
    from_the_drawing,
    joint_range,
    lens_rows,
    with_the_lens,
)
from solvers.arrays import Floats
from solvers.geometry.conventions import CONVENTIONS
from solvers.geometry.transforms import apply
from solvers.messages import InputError
from solvers.methods.registry import TASKS
from solvers.recordings.recording import Recording
from solvers.results.chart import residual_figure
from solvers.results.directions import describe
from solvers.results.result import Result

_SHOWN, _LISTED = 8, 40
_WORKED_POINT_MM = np.array([10.0, 20.0, 100.0])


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
        headline=result.finding,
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
        residuals=has_residuals and embedded_figure(residual_figure(result.poses, result.outliers)),
        listed=[result.poses[row] for row in sorted(worst[:_LISTED])],
        profiles=_worst_profiles(result, recording, worst),
        images=[] if recording.images is None else _image_figures(recording, worst[:_SHOWN]),
    )
