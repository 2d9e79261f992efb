"""Everything measured for the tracker method, with the cloud segmented."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from solvers.arrays import Bools, Floats, dot, matvec, norm, outer, unit
from solvers.features.cloud import segment_cloud
from solvers.fitting.measurements import Measurements
from solvers.fitting.parameters import Parameters
from solvers.messages import InputError
from solvers.methods.tracker import axes
from solvers.methods.tracker.artefact import Artefact, Unknowns, match_faces
from solvers.methods.tracker.problem import SurveyProblem
from solvers.methods.tracker.scans import ScanMoments
from solvers.recordings.recording import REFERENCE_NAMES, Recording, SensorFacts, TrackerFacts


def tracker_covariance(p_tracker: Floats, across_mm: float, along_mm: float) -> Floats:
    """The covariance (..., 3, 3) of a tracker's points. As on a Leica AT500, it grows with their distance."""
    metres = norm(p_tracker)[..., None, None] / 1000
    beam = outer(unit(p_tracker), unit(p_tracker))
    across, along = across_mm * (1 + 0.4 * metres), along_mm * (1 + 0.03 * metres)
    covariance: Floats = across**2 * (np.eye(3) - beam) + along**2 * beam
    return covariance


def _probed(references: Floats, kinds: tuple[int, ...], reflector_radius_mm: float) -> Artefact:
    ball, *faces = (references[:, np.array(kinds) == kind] for kind in range(3))
    offsets = [face - face.mean(1, keepdims=True) for face in faces]
    for name, face in zip(REFERENCE_NAMES[1:], offsets, strict=True):
        if (np.linalg.svd(face, compute_uv=False)[:, 1] < 1.0).any():
            raise InputError(f"the points on {name} lie in a line. Probe that face near three or more of its corners.")
    normals = np.stack([np.linalg.eigh(face.mT @ face)[1][..., 0] for face in offsets], axis=1)
    probed = Artefact.of(ball.mean(1), np.stack([face.mean(1) for face in faces], axis=1), normals)
    return Artefact(probed.ball, probed.face_points - reflector_radius_mm * probed.normals, probed.normals)


def _scans(recording: Recording) -> tuple[list[int], Iterator[Floats]]:
    """The poses that have a scan, and each trial's points (scans, points, 3) in the sensor's frame."""
    if recording.cloud is not None:
        return [recording.ids.index(recording.cloud.id)], iter(recording.cloud.points_mm[:, None])
    if recording.profiles is None:
        raise ValueError("a tracker recording needs profiles or a cloud")
    poses = np.flatnonzero(np.isfinite(recording.profiles.x_mm[0]).any(-1))
    trials = zip(recording.profiles.x_mm, recording.profiles.z_mm, strict=True)
    zeros = np.zeros((len(poses), recording.profiles.x_mm.shape[-1]))
    return poses.tolist(), (np.stack([x_mm[poses], zeros, z_mm[poses]], axis=-1) for x_mm, z_mm in trials)


@dataclass(frozen=True)
class Survey(Measurements):
    """The measurements of the tracker method. `Unknowns` lays out the parameters of its target.

    `reflector` (trials, poses, 3) and `references` (trials, k, 3) are in the tracker's frame; `kinds` index
    REFERENCE_NAMES. `stack_y_mm` (trials, scans) is each scan's place in the cloud. `height_mm` (trials,) is the
    reflector's above a slide's frame, if measured and needed. `assumed_accuracy_mm` (trials,) weighs the arm.
    """

    reflector: Floats
    reflector_poses: tuple[int, ...]
    references: Floats
    kinds: tuple[int, ...]
    probed: Artefact
    scan_poses: tuple[int, ...]
    scans: ScanMoments
    stack_y_mm: Floats
    facts: TrackerFacts
    sensor: SensorFacts
    radius_tolerance_mm: float
    height_mm: Floats | None
    assumed_accuracy_mm: Floats

    least_poses = 7

    @classmethod
    def from_recording(cls, recording: Recording) -> "Survey":
        """Extract the measurements, and segment each trial's cloud. Raises InputError if the plan lacks a part."""
        references, radius_mm, facts = recording.references, recording.target.radius_mm, recording.tracker
        if recording.points is None or references is None or radius_mm is None or facts.reflector_radius_mm is None:
            raise ValueError("a tracker recording needs points, references and both radii")
        if recording.sensor.fit:
            raise InputError("the tracker method cannot fit a sensor's own errors. Remove fit under [sensor].")
        kinds = tuple(REFERENCE_NAMES.index(name) for name in references.names)
        if kinds.count(0) < 1 or min(kinds.count(1), kinds.count(2)) < 3:
            raise InputError("[references] needs a row for ball, and three or more each for face1 and face2.")
        slides = axes.robot_and_joints(recording.arm)[0].prismatic[-1]
        has_reflector = np.isfinite(recording.points[0]).all(-1)
        scan_poses, points = _scans(recording)
        trials = recording.trials
        survey = cls(
            arm=recording.arm,
            seen=np.tile(has_reflector, (trials, 1)),
            reflector=np.nan_to_num(recording.points),
            reflector_poses=tuple(np.flatnonzero(has_reflector).tolist()),
            references=references.points_mm,
            kinds=kinds,
            probed=_probed(references.points_mm, kinds, facts.reflector_radius_mm),
            scan_poses=tuple(scan_poses),
            scans=ScanMoments.empty(trials, len(scan_poses), radius_mm),
            stack_y_mm=np.zeros((trials, len(scan_poses))),
            facts=facts,
            sensor=recording.sensor,
            radius_tolerance_mm=recording.target.radius_tolerance_mm,
            assumed_accuracy_mm=np.full(trials, recording.arm.accuracy_mm),
            height_mm=recording.heights_mm.sum(-1) if slides and recording.heights_mm is not None else None,
        )
        _, direction, travel_mm = axes.straight_travel(recording.arm.T_base_flange[:, scan_poses])
        in_tracker = matvec(survey.T_base_tracker()[:, :3, :3].mT, direction)
        for trial, own in enumerate(points):
            survey._segment(trial, own, travel_mm[trial], in_tracker[trial] if len(scan_poses) > 1 else None)
        return survey

    def _segment(self, trial: int, points: Floats, travel_mm: Floats, direction: Floats | None) -> None:
        order = np.argsort(travel_mm)  # so that the result does not depend on the order of the poses
        points = points[order]
        is_finite = np.isfinite(points[..., 2])
        scan = np.repeat(order, is_finite.sum(-1))
        points = points.reshape(-1, 3).compress(is_finite.ravel(), axis=0)
        cloud = points.copy()
        cloud[:, 1] += travel_mm[scan]
        planes, ball = segment_cloud(cloud, self.scans.radius_mm)
        if ball is None or len(planes) < 2:
            self.seen[trial] = False
            return
        first, second, sense = match_faces(planes, ball, self.probed[np.array(trial)], direction)
        self.stack_y_mm[trial] = sense * travel_mm
        self.scans.fill(trial, points, scan, [ball.members, first.members, second.members])
        self.seen[trial, list(self.scan_poses)] |= self.scans.count[trial].any(-1)

    @property
    def has_reflector(self) -> Bools:
        return np.isin(np.arange(self.seen.shape[1]), self.reflector_poses)

    @property
    def expected(self) -> Bools:
        """Only the reflector must be found at each pose: a sweep starts before the ball and ends after the cube."""
        return self.has_reflector

    @property
    def problem(self) -> SurveyProblem:
        return SurveyProblem(**{field.name: getattr(self, field.name) for field in fields(SurveyProblem)})

    def T_base_tracker(self) -> Floats:
        turn, last = axes.runs(self.arm, self.has_reflector)
        height_mm = np.zeros(len(self.seen)) if self.height_mm is None else self.height_mm
        return axes.locate_tracker(self.arm, self.reflector, self.seen, turn, last, height_mm)

    def stacked(self) -> Artefact:
        """The artefact in the sensor's frame at the middle of the sweep, if the sweep is along the sensor's y."""
        return self.scans.stacked(self.stack_y_mm, self.seen[:, self.scan_poses])

    def ball_radius_mm(self) -> Floats:
        return self.scans.ball_radius_mm(self.stack_y_mm, self.seen[:, self.scan_poses])

    @property
    def sensor_noise_mm(self) -> Floats:
        covariance = tracker_covariance(self.reflector, self.facts.across_mm, self.facts.along_mm)
        noise: Floats = np.sqrt(np.einsum("tpii->tp", covariance))
        return noise

    def misfit_mm(self, parameters: Parameters) -> Floats:
        """The reflector's distance from its place, or the RMS distance of a scan's points from their surfaces."""
        problem = self.problem
        reflector, *_, scans = problem.split(problem.linearize(parameters).squared_lengths())
        squared = np.zeros(self.seen.shape)
        count = self.scans.count
        squared[:, self.scan_poses] = dot(scans.reshape(count.shape), count) / np.maximum(count.sum(-1), 1)
        squared[:, self.reflector_poses] = reflector
        return np.sqrt(squared)

    def describe_target(self, target: Floats) -> dict[str, Floats]:
        unknowns = Unknowns.unpack(target[None])
        return {
            "T_base_tracker": unknowns.T_base_tracker[0],
            "p_flange_reflector": unknowns.p_flange_reflector[0],
            "p_base_target": unknowns.p_base_ball[0],
        }
