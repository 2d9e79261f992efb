"""A profiler and straight edges, or one aimed point on an edge: measurement models and published methods."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from solvers.arrays import Bools, Floats, Ints, as_shares, dot, matvec, norm, outer, unit
from solvers.core.least_squares import minimize
from solvers.core.problem import LEVER_MM, POSE_STEP_SCALE, Linearization, Problem
from solvers.features.edges import EdgePoints, find_edges
from solvers.fitting import linear
from solvers.fitting.distortion import corrected_points, point_jacobian
from solvers.fitting.estimates import Estimates
from solvers.fitting.fit import fit_mounting, judged_against, on_target
from solvers.fitting.flats import RIDGE, FlatFeatures, each_on_its_own, pack, unpack
from solvers.fitting.linear import in_laser_plane, minimiser, rotation_from_columns
from solvers.fitting.measurements import MeasurementModel, Residuals, mounted_poses
from solvers.fitting.minima import search
from solvers.fitting.parameters import Parameters
from solvers.geometry import transforms
from solvers.geometry.transforms import apply_inverse, rotation_matrix, skew
from solvers.messages import InputError, listed
from solvers.methods.point import PointTarget
from solvers.recordings.recording import Recording

Model = TypeVar("Model", bound=MeasurementModel)


def _edge_model(recording: Recording, build: Callable[[EdgePoints], Model]) -> Model:
    """Find the edge points and `build` their model. If the direction of z is not stated, both are tried."""
    if recording.points is not None:
        found = np.isfinite(recording.points.sum(-1))
        return build(EdgePoints(found, np.nan_to_num(recording.points), np.zeros((*found.shape, 2, 2))))
    if recording.profiles is None:
        raise ValueError("an edge recording needs profiles or points")
    profiles = recording.profiles
    signs = {"towards": [1.0], "away": [-1.0], None: [1.0, -1.0]}[profiles.z_axis]
    candidates = [find_edges(profiles.x_mm, profiles.z_mm, sign) for sign in signs]
    first = build(candidates[0])
    if np.array_equal(candidates[0].point, candidates[-1].point):
        return first
    first, second = first.copy(), build(candidates[1])
    # A pose with no point costs about as much as a wild one.
    first_cost, second_cost = (search(model)[0].cost + 5 * (~model.seen).sum(-1) for model in (first, second))
    first[second_cost < first_cost] = second[second_cost < first_cost]
    return first


# With the edges' directions given, the mounting is linear; with the mounting given, each direction is a line fit. The
# best grid nodes start an alternation between the two.
_DIRECTIONS = transforms.spread_directions(180)[:90]  # one half suffices, since an edge has no sense
_STARTS, _ALTERNATIONS = 6, 6
_DISTINCT_COSINE = np.cos(np.radians(25))
_LEAST_CROSSING_SINE = 0.02


def _across(directions: Floats) -> Floats:
    """The flattened projector (..., 9) that discards what lies along each direction."""
    return (np.eye(3) - outer(directions, directions)).reshape(*directions.shape[:-1], 9)


def _grid_guesses(edges: FlatFeatures) -> list[Parameters]:
    scatter, trials = edges.scatter(), len(edges.seen)
    lead = scatter.moments[np.arange(trials), edges.membership.sum(-1).argmax(-1)]
    # The grid is laid out in the flange's mean frame, so that the base frame has no say in it.
    R_base_flange = transforms.nearest_rotation(
        np.einsum("tp,tpij->tij", 1.0 * edges.seen, edges.arm.T_base_flange[..., :3, :3])
    )
    forms = (_across(_DIRECTIONS @ R_base_flange.mT) @ lead).reshape(trials, -1, 10, 10) + RIDGE
    solutions = minimiser(forms)
    cost, picks = dot(solutions, matvec(forms, solutions)), []
    for _ in range(_STARTS):
        picks.append(cost.argmin(-1))
        cost = np.where(np.abs(_DIRECTIONS[picks[-1]] @ _DIRECTIONS.T) > _DISTINCT_COSINE, np.inf, cost)
    solution = np.take_along_axis(solutions, np.stack(picks, axis=1)[..., None], axis=1)

    for _ in range(_ALTERNATIONS):
        across = scatter.across(solution)
        solution = minimiser(scatter.form(across))
    R = rotation_from_columns(solution[..., :3], solution[..., 3:6])
    return scatter.guesses(R, scatter.with_rotation(R, across))


def _cross_mark(xz_mm: Floats) -> Floats:
    """An outline that marks one point."""
    strokes: Floats = 7.0 * np.array([[-1, -1], [1, 1], [0, 0], [-1, 1], [1, -1]])
    return xz_mm + strokes


@dataclass(frozen=True)
class EdgeCrossings(FlatFeatures):
    """The points at which edges cross the laser plane: `point` (trials, poses, 2) is x and z. With a `squareness_rad`
    there are two edges, and that is the standard deviation of their angle from a right one."""

    point: Floats
    squareness_rad: float | None

    least_poses = 7
    start_miss_mm = 20.0
    dimensions = 1

    @classmethod
    def from_recording(cls, recording: Recording) -> "EdgeCrossings":
        labels, facts = recording.labels("edge"), recording.target
        names = list(dict.fromkeys(labels))
        if facts.right_angle and len(names) != 2:
            raise InputError(
                f"right_angle = true needs two edges, but the poses name {len(names)} ({listed(names)}). "
                "Give each pose's edge in a column called feature."
            )
        squareness = float(np.radians(facts.right_angle_tolerance_deg)) if facts.right_angle else None
        model = _edge_model(
            recording, lambda edges: cls(recording.arm, edges.found, edges.covariance, labels, edges.point, squareness)
        )
        return replace(model, sensor=recording.sensor)

    @property
    def points_xz(self) -> Floats:
        return self.point[:, :, None]

    @property
    def target_step_scale(self) -> Floats:
        if self.squareness_rad is None:
            return np.tile([1.0, 1.0, 1 / LEVER_MM, 1 / LEVER_MM], len(self.names))
        return np.array([1.0] * 4 + [1 / LEVER_MM] * 3 + [1.0])

    def motions(self, vectors: Floats) -> Floats:
        across = transforms.frame_with_z(vectors)[..., :2]
        blocks = np.zeros((*vectors.shape[:2], 6, 4))
        blocks[..., :3, :2] = blocks[..., 3:, 2:] = across
        if self.squareness_rad is None:
            return each_on_its_own(blocks)
        # The pair turns as one, and a last step opens the angle between them.
        turns = np.zeros_like(blocks)
        turns[..., 3:, :3] = np.eye(3)
        turns[:, 1, 3:, 3] = self.squareness_rad * unit(np.cross(vectors[:, 0], vectors[:, 1]))
        return np.concatenate([each_on_its_own(blocks[..., :2]), turns], axis=-1)

    def retract_target(self, target: Floats, step: Floats) -> Floats:
        if self.squareness_rad is None:
            return super().retract_target(target, step)
        # One after the other, so that turning the pair leaves their angle exactly as it was.
        points, vectors = unpack(super().retract_target(target, step * [1, 1, 1, 1, 0, 0, 0, 1]))
        return pack(points, matvec(rotation_matrix(step[:, None, 4:7]), vectors))

    def target_prior(self, target: Floats) -> Floats:
        if self.squareness_rad is None:
            return target[:, :0]
        vectors = unpack(target)[1]
        opening = -np.arcsin(np.clip(dot(vectors[:, :1], vectors[:, 1:]), -1, 1))
        return opening / self.squareness_rad if self.squareness_rad else 0 * opening

    def residuals(self, T_base_sensor: Floats, target: Floats) -> Residuals:
        """Where the edge should cross the laser plane, less where it did."""
        points, vectors = unpack(target)
        R_sensor_base = T_base_sensor[..., :3, :3].mT
        start = apply_inverse(T_base_sensor, points[:, self.flat_of_pose])
        along = matvec(R_sensor_base, vectors[:, self.flat_of_pose])
        steepness = np.copysign(np.maximum(np.abs(along[..., 1]), _LEAST_CROSSING_SINE), along[..., 1])
        run = -(start[..., 1] / steepness)[..., None]
        crossing = start + run * along
        # A shift of the edge at the crossing moves the crossing by this, since it slides along the edge.
        slide = np.zeros((*steepness.shape, 2, 3))
        slide[..., ::2], slide[..., 1] = np.eye(2), -along[..., ::2] / steepness[..., None]
        J_sensor = np.concatenate([-slide, slide @ skew(crossing)], axis=-1)
        J_shift = slide @ R_sensor_base
        J_motion = np.concatenate([J_shift, -J_shift @ skew(run * vectors[:, self.flat_of_pose])], axis=-1)
        J_target = J_motion @ self.motions(vectors)[:, self.flat_of_pose]
        return Residuals(crossing[..., ::2] - self.point, J_sensor, J_target)

    def corrected(self, correction: Floats) -> Self:
        return replace(self, point=corrected_points(self.point, correction)) if correction.shape[1] else self

    def distortion_jacobian(self, T_base_sensor: Floats, target: Floats, correction: Floats) -> Floats:
        return -point_jacobian(self.point)

    def in_base(self, guess: Parameters) -> Floats:
        """The measured points (trials, poses, 3) in the base frame."""
        return transforms.apply(
            mounted_poses(self.arm, guess), in_laser_plane(corrected_points(self.point, guess.sensor))
        )

    def distances_mm(self, guess: Parameters) -> Floats:
        points, vectors = (part[:, self.flat_of_pose] for part in unpack(guess.target))
        return norm(np.cross(self.in_base(guess) - points, vectors))

    def outline(self, pose: int) -> Floats:
        return _cross_mark(self.point[0, pose])

    def initial_guesses(self) -> list[Parameters]:
        return [self._squared(guess) for guess in _grid_guesses(self)]

    def wide_guesses(self, best: Parameters) -> list[Parameters]:
        return [self._squared(guess) for guess in super().wide_guesses(best)]

    def _squared(self, guess: Parameters) -> Parameters:
        """The guess with its edges at a right angle, if they are known to be."""
        if self.squareness_rad is None:
            return guess
        points, vectors = unpack(guess.target)
        U, _, Vt = np.linalg.svd(vectors, full_matrices=False)
        return replace(guess, target=pack(points, U @ Vt))


@dataclass(frozen=True)
class Orthogonality(Problem[Parameters]):
    """The published cost: the dot product of every chord of one edge with every chord of the other.

    Its sum of squares is a constant times that for the points' offsets from their two centroids, which needs N² terms
    instead of N⁴.
    """

    crossings: EdgeCrossings

    @property
    def step_scale(self) -> Floats:
        return POSE_STEP_SCALE

    def _centred(self, values: Floats) -> list[Floats]:
        """For each edge, its own poses' rows of (trials, poses, 3, k), less their mean."""
        parts = []
        for edge in range(2):
            poses = self.crossings.flat_of_pose == edge
            part, seen = values[:, poses], self.crossings.seen[:, poses, None, None]
            mean = (part * seen).sum(1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1)
            parts.append((part - mean) * seen)
        return parts

    def linearize(self, state: Parameters) -> Linearization:
        R = self.crossings.arm.T_base_flange[..., :3, :3]
        J_turn = -R @ state.T_flange_mounted[:, None, :3, :3] @ skew(in_laser_plane(self.crossings.point))
        first, second = self._centred(np.concatenate([self.crossings.in_base(state)[..., None], R, J_turn], axis=-1))
        residual = first[..., 0] @ second[..., 0].mT
        jacobian = np.einsum("taik,tbi->tabk", first[..., 1:], second[..., 0])
        jacobian += np.einsum("tai,tbik->tabk", first[..., 0], second[..., 1:])
        return Linearization(residual[..., None].reshape(len(R), -1, 1), jacobian.reshape(len(R), -1, 1, 6), state.arm)

    def retract(self, state: Parameters, step: Floats) -> Parameters:
        return replace(state, T_flange_mounted=transforms.retract(state.T_flange_mounted, step))


def _fitted_lines(crossings: EdgeCrossings, guess: Parameters) -> Floats:
    member, p_base = crossings.membership, crossings.in_base(guess)
    centres = matvec(p_base.mT[:, None], as_shares(member))
    offsets = (p_base[:, None] - centres[:, :, None]) * member[..., None]
    return pack(centres, np.linalg.eigh(offsets.mT @ offsets)[1][..., -1])


def perpendicular_chords(crossings: EdgeCrossings) -> Estimates:
    """The method of Chen, Zhou, Zhang and Ren (2023). Of its many local minima, this is the one nearest `ml`."""
    best = fit_mounting(crossings)
    used, trials = on_target(crossings, best), len(crossings.seen)
    if crossings.squareness_rad is None:
        needs = "it needs two edges and right_angle = true"
        return judged_against(best, best.fitted, used, np.zeros(trials, bool), needs)
    problem = Orthogonality(replace(crossings, seen=used))
    pairs = np.prod(np.bincount(crossings.flat_of_pose))
    start = Parameters.of(best.fitted.T_flange_mounted, best.fitted.target)
    fit = minimize(problem, start, np.full((trials, pairs, 1, 1), 1 / LEVER_MM), tolerance=1e-10)
    answer = replace(fit.state, target=_fitted_lines(problem.crossings, fit.state))
    is_enough = (problem.crossings.membership.sum(-1) >= 2).all(-1) & (used.sum(-1) >= 10)
    solvable = is_enough & (fit.converged | best.undetermined)
    return judged_against(best, answer, used, solvable, "it has under ten poses over both edges, or did not converge")


@dataclass(frozen=True)
class AimedPoints(PointTarget):
    """One point that the laser was aimed through by eye; it is the target. `point` (trials, poses, 2) is x and z."""

    point: Floats

    least_poses = 5

    @classmethod
    def from_recording(cls, recording: Recording) -> "AimedPoints":
        embed = in_laser_plane(np.eye(2))
        model = _edge_model(
            recording, lambda edges: cls(recording.arm, edges.found, embed.T @ edges.covariance @ embed, edges.point)
        )
        return replace(model, sensor=recording.sensor)

    def measured_points(self) -> Floats:
        return in_laser_plane(self.point)

    def corrected(self, correction: Floats) -> Self:
        return replace(self, point=corrected_points(self.point, correction)) if correction.shape[1] else self

    def distortion_jacobian(self, T_base_sensor: Floats, target: Floats, correction: Floats) -> Floats:
        return -point_jacobian(in_laser_plane(self.point))

    def feature_noise(self) -> Floats:
        """The aiming error, across the laser plane."""
        return np.diag([0.0, 1.0, 0.0])

    def outline(self, pose: int) -> Floats:
        return _cross_mark(self.point[0, pose])

    def linear_solution(self, used: Bools) -> tuple[Parameters, Ints]:
        """The linear least-squares answer from the `used` poses, and the rank of its nine equations."""
        solution, p_base_target, rank = linear.one_point(self.arm.T_base_flange, self.point, 1.0 * used)
        R = rotation_from_columns(solution[:, :3], solution[:, 3:6])
        return Parameters.of(transforms.transform(R, solution[:, 6:9]), p_base_target), rank

    def initial_guesses(self) -> list[Parameters]:
        """The linear solution's translation goes with its unrounded columns, so it is found again for the rotation."""
        R = self.linear_solution(self.seen)[0].T_flange_mounted[:, :3, :3]
        t, p_base_target = linear.pivot_translation(
            self.arm.T_base_flange, R, in_laser_plane(self.point), 1.0 * self.seen
        )
        return [Parameters.of(transforms.transform(R, t), p_base_target)]

    @property
    def p_mounted_view(self) -> Floats:
        return in_laser_plane(linear.mean_point(self.point, self.seen))


def aimed_point(aims: AimedPoints) -> Estimates:
    """Linear least squares, the method that Chen, Zhou, Zhang and Ren (2023) compare theirs with."""
    best = fit_mounting(aims)
    used = on_target(aims, best)
    answer, rank = aims.linear_solution(used)
    solvable = (rank == 9) | best.undetermined
    return judged_against(best, answer, used, solvable, "the linear system is singular; it needs more varied poses")
