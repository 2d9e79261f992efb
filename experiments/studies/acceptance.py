"""Acceptance tests: calibrate, then measure artefacts of known shape, as the papers do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from experiments.trials.scoring import as_used
from experiments.trials.statistics import Figure, spread
from scenes.acceptance import PITCH_MM, TOOTH_HEIGHT_MM, Acceptance, Scan
from scenes.cell import Cell, prepare_and_warn
from scenes.loading import load_scene
from scenes.overrides import as_list
from scenes.scene import Scene
from scenes.truth import Probes
from solvers.arrays import Batch, Bools, Floats, dot, norm, unit
from solvers.fitting.distortion import corrected_points
from solvers.fitting.measurements import mounted_poses
from solvers.fitting.parameters import Parameters
from solvers.geometry.transforms import apply
from solvers.messages import InputError
from solvers.methods.registry import TASKS

# In place of a method: the nominal mounting, as a control.
UNCALIBRATED = "uncalibrated"
_FLATNESS_POINTS = 400
_TRIALS_PER_CHUNK = 20


@dataclass(frozen=True)
class Checks(Batch):
    """The errors of the acceptance tests in mm and degrees, with one row per trial and NaN where calibration failed.

    Attributes:
        point_errors: The errors (poses, 3) of one point, measured from several poses.
        block_flatness: The largest distance of 400 points of each face from its fitted plane.
        pitch_errors, height_errors: The errors of each tooth of the gauge.
    """

    point_errors: Floats
    length_errors: Floats
    block_flatness: Floats
    block_squareness: Floats
    pitch_errors: Floats
    height_errors: Floats

    def headline(self) -> dict[str, Floats]:
        """Reduce each test to one figure per trial."""
        return {
            "point_3_sigma_mm": 3 * self.point_errors.std(1, ddof=1).max(-1),
            "length_rms_mm": np.sqrt((self.length_errors**2).mean(-1)),
            "block_flatness_mm": self.block_flatness,
            "block_squareness_deg": np.abs(self.block_squareness),
            "gauge_pitch_mm": np.abs(self.pitch_errors).mean(-1),
            "gauge_height_mm": np.abs(self.height_errors).mean(-1),
        }


def _in_base(probes: Probes, calibration: Parameters) -> Floats:
    return apply(mounted_poses(probes.arm, calibration), corrected_points(probes.p_mounted, calibration.sensor))


def _faces(scan: Scan, calibration: Parameters) -> tuple[Floats, Floats, Floats]:
    """Fit a plane to each face. Return centroids and normals (trials, faces, 3), and flatness (trials, faces)."""
    p_base = apply(
        mounted_poses(scan.arm, calibration)[:, :, None], corrected_points(scan.p_sensor, calibration.sensor)
    )

    def sampled(points: Floats, mask: Bools) -> Floats:
        if mask.sum() < 3:
            raise InputError("the sensor misses a face of the block or gauge. Check its view and steepest incidence.")
        return np.take(points[mask], np.linspace(0, mask.sum() - 1, _FLATNESS_POINTS).astype(int), axis=0)

    points = np.array([[sampled(cloud, masks[trial]) for masks in scan.on_face] for trial, cloud in enumerate(p_base)])
    offsets = points - points.mean(2, keepdims=True)
    normals = np.linalg.eigh(offsets.mT @ offsets)[1][..., 0]
    return points.mean(2), normals, np.abs(dot(offsets, normals[:, :, None])).max(-1)


def _teeth(centres: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Measure the teeth's pitches and heights, from where neighbouring flanks meet half-way across the gauge."""
    across = np.broadcast_to(unit(np.cross(normals[:, :1], normals[:, 1:2])), normals[:, 1:].shape)
    planes = np.stack([normals[:, :-1], normals[:, 1:], across], axis=-2)
    through = np.stack([centres[:, :-1], centres[:, 1:], np.broadcast_to(centres[:, :1], across.shape)], axis=-2)
    corners = np.linalg.solve(planes, dot(planes, through)[..., None])[..., 0]
    tips, roots = corners[:, ::2], corners[:, 1::2]
    heights = norm(np.cross(tips[:, 1:-1] - roots[:, :-1], unit(np.diff(roots, axis=1))))
    return norm(np.diff(tips, axis=1)), heights


def _checks(measured: tuple[Probes, Probes, Scan, Scan], calibration: Parameters) -> Checks:
    point, ends, block, gauge = measured
    lengths = [norm(p[:, 1::2] - p[:, ::2]) for p in (_in_base(ends, calibration), ends.p_base)]
    _, normals, flatness = _faces(block, calibration)
    pitches, heights = _teeth(*_faces(gauge, calibration)[:2])
    return Checks(
        point_errors=_in_base(point, calibration) - point.p_base,
        length_errors=lengths[0] - lengths[1],
        block_flatness=flatness.max(-1),
        block_squareness=np.degrees(np.arcsin(dot(normals[:, 0], normals[:, 1]))),
        pitch_errors=pitches - PITCH_MM,
        height_errors=heights - TOOTH_HEIGHT_MM,
    )


def run_checks(cell: Cell, methods: Sequence[str], trials: int, seed: int) -> dict[str, Checks]:
    """Calibrate with each method, and evaluate all of them on the same measurements of the artefacts."""
    plan, task = Acceptance.plan(cell.layout), TASKS[cell.scene.task]
    parts: dict[str, list[Checks]] = {name: [] for name in methods}
    for start in range(0, trials, _TRIALS_PER_CHUNK):
        chunk = range(start, min(start + _TRIALS_PER_CHUNK, trials))
        recording, truth = cell.simulate(seed, chunk)
        measurements, measured = task.extract(recording), plan.measure(cell.as_built(seed, chunk))
        for name in methods:
            if name == UNCALIBRATED:
                parts[name].append(_checks(measured, Parameters.of(truth.nominal, np.zeros((len(chunk), 0)))))
                continue
            estimates = task.method(name).solve(measurements)
            checks = _checks(measured, as_used(estimates, truth))
            for values in vars(checks).values():
                values[~estimates.answered] = np.nan
            parts[name].append(checks)
    return {name: Checks.join(checks) for name, checks in parts.items()}


@dataclass(frozen=True)
class Accepted:
    """The outcome of one method's acceptance tests, as `accept` returns it.

    Attributes:
        method: The calibration method's name.
        trials: The number of simulated cells.
        failed: The number of trials that gave no answer.
        figures: Each test's error by name, such as "length_rms_mm". Over the trials that gave an answer, `value` is
            the median, and `low` and `high` are the ends of the 95 % range.
    """

    method: str
    trials: int
    failed: int
    figures: dict[str, Figure]


def accept(
    scene: Scene | Path | str,
    *,
    values: Mapping[str, Any] | None = None,
    errors: Sequence[str] | None = None,
    methods: Sequence[str] | None = None,
    trials: int = 60,
    seed: int = 0,
) -> list[Accepted]:
    """Simulate a profiler's acceptance tests: calibrate, then measure a point, lengths, a block and a toothed gauge.

    Args:
        scene: A scene, its file, or the name of a built-in one. It must have a profiler on the flange.
        values: Scene keys to change, such as {"plan.poses": 30}.
        errors: The only error sources to switch on; by default the scene's own.
        methods: Names of built-in methods; by default `published` and `ml`.
        trials: The number of simulated cells to calibrate and test.
        seed: The seed of the random errors.

    Returns:
        For each method, the error in each test and its scatter over the trials. No test has a limit to pass.
    """
    scene = load_scene(scene, values, errors)
    names = TASKS[scene.task].checked(None if methods is None else as_list(methods))
    if trials < 1:
        raise InputError(f"--trials: should be 1 or more, not {trials}.")
    results = []
    for name, checks in run_checks(prepare_and_warn(scene), names, trials, seed).items():
        figures = {key: spread(each) for key, each in checks.headline().items()}
        results.append(Accepted(name, trials, int(np.isnan(checks.block_flatness).sum()), figures))
    return results
