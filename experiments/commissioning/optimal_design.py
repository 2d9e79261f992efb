"""Optimal design: a linear forecast of the task error of any choice of poses, and Fedorov's exchange to minimise it.

Weights and noise are those that the solver itself learns from a few simulated recordings of the pool. The arm's smooth
errors are those of sample arms, which err at the calibration poses and over the workpiece alike. So are the errors
of a 3-D camera's calibration.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from experiments.trials.task_errors import probe_errors_mm
from scenes.cell import Cell
from scenes.truth import Truth
from sim.errors.placement import PLACEMENT
from solvers.arrays import Bools, Floats, Ints, matvec
from solvers.core.covariance import whitener_of
from solvers.fitting.fit import Solution, solution_of
from solvers.fitting.measurements import MeasurementModel
from solvers.fitting.parameters import Parameters
from solvers.fitting.problem import step_per_flange_twist
from solvers.geometry.transforms import invert, rotation_vector, turn_angles
from solvers.methods.registry import TASKS

_RECORDINGS, _ARMS = 4, 96
# No verdict's trials are drawn from this seed.
_SEED = -1
# These depend on the order of the poses, which is not yet known, so they count as noise.
_ORDER_DEPENDENT = ("backlash_deg", "thermal_drift_mm_per_m")
_STEP = 1e-3
_MOST_PASSES = 3
_DISTINCT_DEG = 5.0
# A pass weighs about this many options in all, so in a long plan each slot sees only some of them.
_OPTIONS_PER_PASS = 24_000
# A ridge keeps unobservable directions finite, at a cost far above that of any observable one.
_RIDGE_SHARE = 1e-8


@dataclass(frozen=True)
class Forecast:
    """A calibration on a pool of poses, linearised at its solution.

    Residuals are whitened as the solver would, and parameters are in units of its step scale.
    jacobian: (poses, m, parameters). noise: (poses, m, m), the residuals' covariance.
    offsets: (poses, m, arms), the residuals that each sample arm leaves at the true parameters.
    gain: (coordinates, parameters), the task error per parameter. own_errors: (coordinates, arms), that of each arm.
    prior: (parameters,), the information of any prior; `is_arm` marks those whose error is in the offsets.
    joints_deg, R_base_flange: each pose's nominal joint values and orientation. A slide's count 1° for 10 mm.
    """

    usable: Bools
    jacobian: Floats
    noise: Floats
    offsets: Floats
    gain: Floats
    own_errors: Floats
    prior: Floats
    is_arm: Bools
    joints_deg: Floats
    R_base_flange: Floats


def _solved(cell: Cell, *, fits_arm: bool) -> tuple[Solution, Truth]:
    recording, truth = cell.simulate(_SEED, range(_RECORDINGS))
    observations = TASKS[recording.task].extract(recording)
    assert isinstance(observations, MeasurementModel)
    return solution_of(observations, fits_arm=fits_arm), truth


def _covariance(solution: Solution) -> Floats:
    """The residuals' covariance (poses, m, m), averaged over the recordings that saw each pose."""
    seen, identity = solution.problem.observations.seen[..., None, None], np.eye(solution.weighted.whitener.shape[-1])
    roots = np.linalg.inv(np.where(seen, solution.weighted.whitener, identity))
    mean: Floats = (roots @ roots.mT * seen).sum(0) / np.maximum(seen.sum(0), 1) + ~seen.any(0) * identity
    return mean


def _gain(solution: Solution, truth: Truth) -> Floats:
    """The Jacobian of the task errors by the parameters, from finite differences."""
    problem, estimates = solution.problem, solution.estimates
    steps = np.vstack([np.eye(len(problem.step_scale)), np.zeros(len(problem.step_scale))])
    # An unobservable direction keeps its nominal value, whatever the poses.
    steps[:, estimates.measurand.steps] -= steps[:, estimates.measurand.steps] @ estimates.unobservable[0]
    rows = np.zeros(len(steps), int)
    moved = problem[rows].retract(estimates.fitted[rows], _STEP * steps * problem.step_scale)
    errors = probe_errors_mm(moved, truth.workpiece[rows])[0].reshape(len(steps), -1)
    gain: Floats = (errors[:-1] - errors[-1]).T / _STEP
    return gain


def _sample_arms(cell: Cell) -> tuple[Floats, Floats]:
    """Draw arms, and return their flanges' error twists (arms, poses, 6) and task errors (arms, coordinates)."""
    layout, true = cell.layout, cell.as_built(_SEED, range(_ARMS))
    off = invert(layout.rig.robot.flange(layout.plan.joints)) @ true.arm(layout.plan_program).flange()
    exact = Parameters.of(true.T_flange_mounted, true.T_base_fixed.reshape(-1, 16))
    errors = probe_errors_mm(exact, cell.parts.job.probe(true, *layout.probes[0]))[0]
    return np.concatenate([off[..., :3, 3], rotation_vector(off[..., :3, :3])], axis=-1), errors.reshape(_ARMS, -1)


def _depth_residuals(cell: Cell, sources: list[str]) -> Floats:
    """The residuals (arms, poses, 3) that these errors of a 3-D camera leave, with a camera drawn for each arm."""
    exact, read = (cell.with_only(names).simulate(_SEED, range(_ARMS))[0].points for names in ([], sources))
    assert exact is not None and read is not None
    return np.nan_to_num(exact - read)


def forecast(pool: Cell, *, fits_arm: bool) -> Forecast:
    """Linearise the calibration at all poses of the cell's plan."""
    pool, sources = pool.unrendered(), pool.scene.error_sources()
    scatter = [name for name, source in sources.items() if source.is_noise or name in _ORDER_DEPENDENT]
    smooth = [name for name, source in sources.items() if source.stage == "arm" and name not in scatter]
    of_depth = [name for name, source in sources.items() if source.stage == "depth calibration"]
    whole, truth = _solved(pool, fits_arm=fits_arm)
    noisy = _solved(pool.with_only([*scatter, *PLACEMENT]), fits_arm=False)[0]
    twists, own_errors = _sample_arms(pool.with_only([*smooth, *of_depth]))

    whitener, linearization = whitener_of(_covariance(whole)), whole.weighted.fit.linearization[:1]
    jacobian = whitener @ linearization.jacobian[0]
    J_flange = jacobian[..., :6] @ step_per_flange_twist(whole.estimates.fitted.T_flange_mounted[:1])[0]
    offsets = -matvec(J_flange, twists)
    if of_depth:
        offsets += matvec(whitener, _depth_residuals(pool, of_depth))
    columns, robot, joints = np.arange(jacobian.shape[-1]), pool.layout.rig.robot, pool.layout.plan.joints
    return Forecast(
        usable=noisy.problem.observations.seen.all(0) & whole.problem.observations.seen[0],
        jacobian=jacobian * whole.problem.step_scale,
        noise=whitener @ _covariance(noisy) @ whitener.mT,
        offsets=np.moveaxis(offsets, 0, -1),
        gain=_gain(whole, truth),
        own_errors=own_errors.T,
        prior=1.0 * (columns >= linearization.free_count),
        is_arm=columns >= len(columns) - len(whole.problem.arm_sigma),
        joints_deg=joints * np.where(robot.prismatic, 0.1, 180 / np.pi),
        R_base_flange=robot.flange(joints)[:, :3, :3],
    )


@dataclass(frozen=True)
class Slot:
    """The candidates for one slot of the plan: their `rows` (candidates, poses) in the forecast, and their `ids`."""

    rows: Ints
    ids: Ints


class Choice:
    """A choice of poses, held as the sums over them from which its task error follows."""

    def __init__(self, forecast: Forecast, rows: Ints) -> None:
        self._forecast = forecast
        parameters, arms = len(forecast.prior), forecast.offsets.shape[-1]
        self._square_gain, self._own_pull = forecast.gain.T @ forecast.gain, forecast.gain.T @ forecast.own_errors
        ridge = _RIDGE_SHARE * len(rows) * np.median((forecast.jacobian**2).sum((1, 2))) / parameters
        self._information = np.diag(forecast.prior + ridge)
        self._scatter = np.diag(forecast.prior * ~forecast.is_arm + ridge)
        self._pull = np.zeros((parameters, arms))
        self.add(rows)

    def add(self, rows: Ints, sign: float = 1.0) -> None:
        """Add those poses to the choice, or with a sign of -1 remove them."""
        J, forecast = self._forecast.jacobian[rows], self._forecast
        self._information += sign * (J.mT @ J).sum(0)
        self._scatter += sign * (J.mT @ forecast.noise[rows] @ J).sum(0)
        self._pull += sign * (J.mT @ forecast.offsets[rows]).sum(0)

    def _state(self) -> tuple[Floats, Floats, Floats]:
        """The inverse of the information; the parameters' error for each arm; their covariance under the noise."""
        inverse = np.linalg.inv(self._information)
        return inverse, -inverse @ self._pull, inverse @ self._scatter @ inverse

    @property
    def task_rms_mm(self) -> float:
        (_, errors, covariance), forecast = self._state(), self._forecast
        of_arms = ((forecast.own_errors + forecast.gain @ errors) ** 2).sum(0).mean()
        return float(np.sqrt(3 * (of_arms + (self._square_gain * covariance).sum()) / len(forecast.gain)))

    def changes(self, options: Ints) -> Floats:
        """The change in the task error's sum of squares from adding each candidate, by a Kalman update."""
        (inverse, errors, covariance), forecast = self._state(), self._forecast
        (count, poses), arms = options.shape, errors.shape[1]
        J = forecast.jacobian[options].reshape(count, -1, len(inverse))
        size = J.shape[1]
        noise = (forecast.noise[options][:, :, :, None] * np.eye(poses)[:, None, :, None]).reshape(count, size, size)

        def times(matrix: Floats, rows: Floats = J) -> Floats:
            return (rows.reshape(-1, len(matrix)) @ matrix).reshape(count, size, -1)

        spread = times(inverse)
        gain = np.linalg.inv(np.eye(size) + spread @ J.mT) @ spread
        innovation, shared = forecast.offsets[options].reshape(count, size, -1) + times(errors), times(covariance)
        weighed = times(self._square_gain, gain)
        slope = times(self._own_pull + self._square_gain @ errors, gain)
        linear = (slope * innovation).sum((1, 2)) / arms + (weighed * shared).sum((1, 2))
        variance = innovation @ innovation.mT / arms + shared @ J.mT + noise
        changes: Floats = (weighed @ gain.mT * variance).sum((1, 2)) - 2 * linear
        return changes


def _distinct(forecast: Forecast, options: Ints, others: Ints) -> Bools:
    """Which candidates' rows (candidates, poses) differ from all `others` in joint values and in orientation. If none
    does, as among pure translations, those that differ in joint values; or else all.

    The forecast would repeat its best poses, but near ones share the errors that it does not know.
    """
    apart_deg = np.abs(forecast.joints_deg[options][:, :, None] - forecast.joints_deg[others]).max(-1)
    turn_deg = np.degrees(turn_angles(forecast.R_base_flange[options.ravel()], forecast.R_base_flange[others]))
    is_moved, is_turned = ((each.reshape(len(options), -1) > _DISTINCT_DEG).all(-1) for each in (apart_deg, turn_deg))
    masks = np.array([is_moved & is_turned, is_moved, np.ones_like(is_moved)])
    return np.array(masks[masks.any(-1).argmax()])


def exchange(forecast: Forecast, slots: Sequence[Slot], start: Sequence[int], prescribed: Ints) -> list[int]:
    """Fedorov's exchange: give each slot in turn the candidate that most lowers the task error, and return their ids.

    It begins from those of `start` that are still candidates. The `prescribed` rows are part of every choice.
    """
    chosen = [id_ if id_ in slot.ids else -1 for id_, slot in zip(start, slots, strict=True)]
    for index, slot in enumerate(slots):
        if chosen[index] < 0:
            chosen[index] = int(slot.ids[~np.isin(slot.ids, chosen)][0])

    def rows_at(index: int) -> Ints:
        rows: Ints = slots[index].rows[np.argmax(slots[index].ids == chosen[index])]
        return rows

    random, prescribed = np.random.default_rng(0), prescribed[forecast.usable[prescribed]]
    for _ in range(_MOST_PASSES):
        taken = [rows_at(index) for index in range(len(slots))]
        choice = Choice(forecast, np.concatenate([prescribed, *taken]))
        before, before_mm = list(chosen), choice.task_rms_mm
        for index, slot in enumerate(slots):
            choice.add(taken[index], -1.0)
            is_sampled = random.random(len(slot.ids)) < _OPTIONS_PER_PASS / len(slots) / len(slot.ids)
            is_taken = np.isin(slot.ids, chosen[:index] + chosen[index + 1 :])
            is_tried = ~is_taken & (is_sampled | (slot.ids == chosen[index]))
            others = np.concatenate([prescribed, *taken[:index], *taken[index + 1 :]])
            is_tried[is_tried] = _distinct(forecast, slot.rows[is_tried], others)
            chosen[index] = int(slot.ids[is_tried][choice.changes(slot.rows[is_tried]).argmin()])
            taken[index] = rows_at(index)
            choice.add(taken[index])
        if chosen == before or choice.task_rms_mm > 0.99 * before_mm:
            break
    return chosen
