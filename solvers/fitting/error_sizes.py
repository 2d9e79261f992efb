"""The sizes of the errors that a fit leaves out, estimated from its residuals.

The residuals follow a linear mixed model. The mounting and the target are its fixed effects. The arm's smooth errors
and the sensor's tolerances are its random effects, beside the noise of each pose. Each kind has a variance, found by
restricted maximum likelihood under an inverse-gamma prior about the size that the recording states. That prior has a
long upper tail, so residuals easily overrule an optimistic figure.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri

from solvers.arms.inaccuracy import DEFAULT_ARM_ACCURACY_MM, Kind, effect_kinds, flange_backlash, flange_effects
from solvers.arrays import Batch, Bools, Floats, Ints, as_shares, dot, matvec, norm, once, outer, per_trial
from solvers.core.covariance import pseudo_inverse
from solvers.core.problem import LEVER_MM, Linearization
from solvers.core.variances import NoiseModel, total_covariance
from solvers.fitting.measurements import NOISE_FLOOR_MM, MeasurementModel
from solvers.fitting.minima import WeightedMinimum, noise_shapes
from solvers.fitting.problem import MountingProblem, flange_jacobian

_LEAST_POSES, _NEIGHBOURS = 30, 6
# A window holds at most this share of the poses.
_LONGEST_SHARE = 0.2
# However slowly the errors change, the residuals count as this many independent poses.
_LEAST_INDEPENDENT = 2
# The chance that one window finds a correlation in independent residuals.
_FALSE_ALARM_RATE = 1e-5


def _by_nearness(places: Floats) -> Ints:
    """Order the rows of `places` (poses, any) along their minimum spanning forest. That retraces a stream, however its
    rows were ordered and in whatever frame."""
    from scipy.sparse import coo_array, csgraph  # slow to import, and few recordings need it

    order = np.argsort(-norm(places - places.mean(0)))
    count, places = len(order), places[order]
    distances, nearest = KDTree(places).query(places, k=range(2, _NEIGHBOURS + 2))
    links = (np.repeat(np.arange(count), _NEIGHBOURS), np.ravel(nearest))
    forest = csgraph.minimum_spanning_tree(coo_array((np.ravel(distances) + 1e-6, links), shape=(count, count)))
    roots = np.unique(csgraph.connected_components(forest, directed=False)[1], return_index=True)[1]
    walks = [csgraph.depth_first_order(forest, root, directed=False, return_predecessors=False) for root in roots]
    path: Ints = order[np.concatenate(walks)]
    return path


def _batch_means_ratio(white: Floats, used: Bools) -> Floats:
    """The variance (trials,) of sums over runs of residuals (trials, poses, m), over that of independent ones.

    It is the largest over all lengths of run and all components, or 1 if none is significant.
    """
    white, count = white * used[..., None], np.maximum(used.sum(-1), 1)[:, None]
    sums = np.pad(np.cumsum(white, axis=1), [(0, 0), (1, 0), (0, 0)])
    squares = (white**2).sum(1) + 1e-100
    largest, is_found, poses = np.ones(len(white)), np.zeros(len(white), bool), white.shape[1]
    for length in 2 ** np.arange(1, int(np.log2(_LONGEST_SHARE * poses)) + 1):
        # A fit takes out the residuals' mean, and with it this share of a run's variance.
        expected = squares * length / poses * (1 - length / poses)
        ratio = (((sums[:, length:] - sums[:, :-length]) ** 2).mean(1) / expected).max(-1)
        freedom = 1.5 * count[:, 0] / length
        is_found |= ratio > chdtri(freedom, _FALSE_ALARM_RATE) / freedom
        largest = np.maximum(largest, ratio)
    # Runs that are shorter than the correlation understate it. A first-order autoregression has no such limit.
    steps = (np.diff(white, axis=1) ** 2 * (used[:, 1:] & used[:, :-1])[..., None]).sum(1)
    pairs = np.maximum((used[:, 1:] & used[:, :-1]).sum(-1), 1)[:, None]
    of_neighbours = (4 * (squares / count) / (steps / pairs + 1e-90) - 1).max(-1)
    largest = np.minimum(np.maximum(largest, of_neighbours), count[:, 0] / _LEAST_INDEPENDENT)
    return np.where(is_found & (count[:, 0] >= _LEAST_POSES), largest, 1.0)


def variance_inflation(observations: MeasurementModel, white: Floats, used: Bools) -> Floats:
    """How many poses count as one (trials,), by the method of overlapping batch means.

    `white` (trials, poses, m) are whitened residuals. Neighbours are the nearest poses, and the next rows.
    """
    poses = white.shape[1]
    if poses < _LEAST_POSES:
        return np.ones(len(white))
    places = (once(observations.arm.T_base_flange)[..., :3, :] * [LEVER_MM, LEVER_MM, LEVER_MM, 1]).reshape(
        -1, poses, 12
    )
    near = np.array([_by_nearness(each) for each in np.nan_to_num(places)])
    in_space = _batch_means_ratio(np.take_along_axis(white, near[..., None], 1), np.take_along_axis(used, near, 1))
    return np.maximum(in_space, _batch_means_ratio(white, used)) if observations.may_be_a_stream else in_space


# What each kind is expected to be, against its size in `flange_effects`. A joint's zero is set by hand, and so is
# worse than the machining. Backlash is expected at half the size that is allowed for.
USUAL_SIZE = {Kind.LENGTHS: 0.9, Kind.ANGLES: 0.9, Kind.ZEROS: 1.4, Kind.WAVES: 0.9, Kind.BACKLASH: 0.5}
# Backlash follows the order of the moves, so it averages out less than noise does, and alike in every repeat.
_BACKLASH_ALLOWANCE = 2.0
# A prior counts as this many residuals.
_PRIOR_COUNT = 2.0
# Some errors never show, such as those of the last joint's origin. So no smooth kind falls below this share of its
# stated variance. A fixed sensor inherits the base's errors too, which never show, so there none falls at all.
_LEAST_SHARE = 0.4
# An arm whose errors would leave more than this many times the squared residual is not what the data show.
_MOST_OVERSTATEMENT = 4.0
# With fewer spare residuals, a profiler's scale and shear would take up those that show the noise. They then count
# in full.
_LEAST_FOR_DISTORTION = 15
# The kind of a profiler's scale and shear, whose variance is held: a larger one would explain away too much.
_HELD = len(Kind)
_STEPS = 4
# The fit's own noise holds the arm's errors too, so the search starts from this share of it.
_FIRST_NOISE_SHARE = 0.01
# No residual is taken as better than this share of the arm's accuracy, which keeps the priors clear of rounding.
_RESOLUTION = 1e-4


@dataclass(frozen=True)
class ErrorSizes(Batch):
    """The sizes of the errors that were not fitted, as the residuals show them.

    arm: (trials, effects), the factor on each column of `flange_effects`.
    accuracy_mm: (trials,), the RMS error of the flange that the residuals suggest.
    is_explained: (trials,), whether the model accounts for the residuals. If not, `noise` is the fit's `own_noise`.
    noise, backlash: (trials, poses, m, m), each residual's covariance from the measurement and from backlash.
    inflation: (trials,), the factor on both where neighbouring poses err alike.
    tolerances: (trials, k, k), the mean square of the model's `unfitted_errors`, in their stated σ.
    unchecked: (trials, k), the share of each one's variance that the residuals could not reduce.
    """

    arm: Floats
    accuracy_mm: Floats
    is_explained: Bools
    noise: Floats
    backlash: Floats
    inflation: Floats
    tolerances: Floats
    unchecked: Floats


def _with_effects(linearization: Linearization, effects: Floats) -> Linearization:
    """Add random effects (trials, poses, m, k), in their σ, as further unknowns."""
    jacobian = np.concatenate([linearization.jacobian, effects], axis=-1)
    prior = np.pad(linearization.prior, [(0, 0), (0, effects.shape[-1])])
    return replace(linearization, jacobian=jacobian, prior=prior)


def _posterior_variances(variances: Floats, seen: Floats, counts: Floats) -> Floats:
    """The variances (trials, kinds) of the arm's kinds, then of each tolerance. `seen` is the sum of squares of each
    kind's effects, in its present variance, and `counts` how many of them the residuals determine.

    The arm's kinds are shrunk towards their common size, since an arm that is poor in one way is poor in others.
    """
    squares, centres, smooth = seen * variances, np.ones_like(variances), slice(Kind.BACKLASH)
    common = (_PRIOR_COUNT + squares[:, smooth].sum(-1)) / (_PRIOR_COUNT + counts[:, smooth].sum(-1))
    centres[:, : len(Kind)] = common[:, None]
    improved: Floats = (_PRIOR_COUNT * centres + squares) / (_PRIOR_COUNT + counts)
    improved[:, _HELD] = 1.0
    return improved


@dataclass(frozen=True)
class _Components(Batch):
    """Variance components. `variances` (trials, kinds) are relative to the usual ones, and rest on `counts` residuals.
    `of_shapes` are those of the model's noise shapes. The rest are as in ErrorSizes."""

    variances: Floats
    counts: Floats
    of_shapes: Floats
    white_residual: Floats
    tolerances: Floats
    unchecked: Floats


def _components(
    noise: NoiseModel, step_scale: Floats, effects: Floats, kinds: Ints, first: tuple[Floats, Floats], caution: float
) -> _Components:
    """Fixed-point steps of restricted maximum likelihood, from the `first` variances of the arm (trials,) and of
    the noise shapes.

    `effects` (trials, poses, m, k) are the random effects at their usual sizes. `kinds` (k,) say which variance each
    has: a Kind, _HELD, or one more for each tolerance. The last of the shapes of `noise` is the flange's backlash.
    """
    members = np.eye(max(_HELD, kinds.max()) + 1)[kinds]
    variances: Floats = np.ones((len(effects), members.shape[1]))
    of_arm, of_shapes = first
    variances[:, : len(Kind)] = of_arm[:, None]
    step_scale = np.concatenate([step_scale, np.ones(len(kinds))])
    own = slice(-len(kinds), None)
    model = replace(noise, linearization=_with_effects(noise.linearization, effects))
    for _ in range(_STEPS):
        sizes, of_backlash = np.sqrt(variances[:, kinds]), variances[:, Kind.BACKLASH]
        np.multiply(effects, sizes[:, None, None], out=model.linearization.jacobian[..., own])
        shares = model.shares(np.column_stack([of_shapes, of_backlash]), step_scale)
        values, root = shares.prior[:, own], shares.root[:, own]
        seen, counts = values**2 @ members, (1 - dot(root, root)) @ members
        seen[:, Kind.BACKLASH] += of_backlash * shares.seen[:, -1]
        counts[:, Kind.BACKLASH] += of_backlash * shares.expected[:, -1]
        counts, of_shapes = np.maximum(counts, 0), shares.improved(caution)[:, :-1]
        variances = _posterior_variances(variances, seen, counts)
    sensor = slice(int((kinds < len(Kind)).sum()), None)
    values, covariance, sizes = values[:, sensor], root[:, sensor] @ root[:, sensor].mT, sizes[:, sensor]
    return _Components(
        variances=variances[:, : len(Kind)],
        counts=counts[:, : len(Kind)],
        of_shapes=of_shapes,
        white_residual=shares.white_residual,
        tolerances=(outer(values, values) + covariance) * outer(sizes, sizes),
        unchecked=np.einsum("tii->ti", covariance).copy(),
    )


def _overstatement(problem: MountingProblem, weighted: WeightedMinimum, effects: Floats) -> Floats:
    """The squared residual that `effects` (trials, poses, m, k) would leave, over the actual one (trials,)."""
    linearization = weighted.fit.linearization
    whitener = weighted.whitener * np.sqrt(weighted.weight)[..., None, None]
    white = (whitener @ effects).reshape(len(effects), whitener.shape[1] * whitener.shape[2], -1)
    pulls = (whitener @ linearization.jacobian).reshape(*white.shape[:2], -1).mT @ white
    absorbed = pulls * (pseudo_inverse(weighted.fit.information, problem.step_scale) @ pulls)
    left: Floats = (white**2).sum((1, 2)) - absorbed.sum((1, 2))
    actual: Floats = linearization.squared_lengths(whitener).sum(-1) + 1e-100
    return left / actual


def _first_variance(problem: MountingProblem, weighted: WeightedMinimum, effects: Floats) -> Floats:
    """The arm's initial variance (trials,). One stated to be better than usual starts as rough as the residuals allow,
    up to a usual one: few residuals cannot tell it from noise, and noise would be taken to average out."""
    accuracy_mm = problem.observations.arm.accuracy_mm
    if not 0 < accuracy_mm < DEFAULT_ARM_ACCURACY_MM / 2:
        return np.ones(len(effects))
    largest = (DEFAULT_ARM_ACCURACY_MM / accuracy_mm) ** 2
    return 1 / np.clip(_overstatement(problem, weighted, effects), 1 / largest, 1)


def own_noise(problem: MountingProblem, weighted: WeightedMinimum) -> tuple[Floats, Floats]:
    """The residuals' covariance (trials, poses, m, m) as a fit weighed them, and the inflation that it needs."""
    observations, residual = problem.observations, weighted.fit.linearization.residual
    roots = np.linalg.inv(np.where(observations.seen[..., None, None], weighted.whitener, np.eye(residual.shape[-1])))
    white = matvec(weighted.whitener, residual)
    return roots @ roots.mT, variance_inflation(observations, white, weighted.weight > 0.5)


def error_sizes(problem: MountingProblem, weighted: WeightedMinimum) -> ErrorSizes:
    """Estimate the sizes from a fit with the nominal arm. An arm stated to be exact is taken at its word."""
    observations, linearization, used = problem.observations, weighted.fit.linearization, weighted.weight > 0.5
    arm = observations.arm
    trials, _, size = linearization.residual.shape
    usual = np.array([USUAL_SIZE[kind] for kind in Kind])
    J_flange = flange_jacobian(linearization.jacobian, weighted.fit.state.T_flange_mounted)
    arm_kinds = effect_kinds(arm) if arm.accuracy_mm else np.zeros(0, int)
    twists = flange_effects(arm, used) * usual[arm_kinds] if arm.accuracy_mm else np.zeros((1, 1, 6, 0))
    of_arm, of_sensor = J_flange @ twists, problem.unfitted_errors(weighted.fit)
    distortions = np.count_nonzero(observations.sensor.sigma(fitted=False)) if observations.sensor else 0
    is_distortion = np.arange(of_sensor.shape[-1])[::-1] < distortions
    has_few = weighted.redundancy[:, None, None, None] < _LEAST_FOR_DISTORTION
    of_sensor = np.where(has_few & is_distortion, 0.0, of_sensor)
    backlash_root = J_flange @ flange_backlash(arm) * usual[Kind.BACKLASH]
    backlash = backlash_root @ backlash_root.mT
    if not (arm.accuracy_mm or of_sensor.any()):
        own, factor = own_noise(problem, weighted)
        stated = per_trial(np.eye(of_sensor.shape[-1]), trials)
        zeros = np.zeros(trials)
        return ErrorSizes(np.zeros((trials, 0)), zeros, zeros > 0, own, 0 * own, factor, stated, stated.sum(-1))

    known = observations.covariance + max(NOISE_FLOOR_MM, _RESOLUTION * arm.accuracy_mm) ** 2 * np.eye(size)
    shapes = noise_shapes(problem, weighted.fit)
    effects = np.concatenate([of_arm, of_sensor], axis=-1)
    noise = NoiseModel(linearization, known, np.concatenate([shapes, backlash[:, None]], axis=1), used)
    kinds = np.concatenate([arm_kinds, np.where(is_distortion, _HELD, _HELD + 1 + np.arange(len(is_distortion)))])
    of_shapes = weighted.variances * weighted.noise_is_estimated[:, None] * _FIRST_NOISE_SHARE
    first = _first_variance(problem, weighted, of_arm), of_shapes
    found = _components(noise, problem.step_scale, effects, kinds, first, observations.variance_caution)
    inflation = variance_inflation(observations, found.white_residual, used)

    # Errors that the model lacks can pass for the faint effects of an enormous arm, whose strong ones are not there.
    excess = _overstatement(problem, weighted, of_arm * np.sqrt(found.variances[:, None, None, arm_kinds]))
    excess = np.maximum(excess / _MOST_OVERSTATEMENT, 1)
    smooth = found.variances[:, : Kind.BACKLASH]
    smooth[:] = np.maximum(smooth / excess[:, None], np.minimum(smooth, 1))
    is_explained = inflation == 1
    covariance = total_covariance(known, shapes, found.of_shapes)
    rows = np.flatnonzero(~is_explained)
    if len(rows):
        covariance[rows], inflation[rows] = own_noise(problem[rows], weighted[rows])
        inflated = replace(noise[rows], known=covariance[rows] * inflation[rows, None, None, None])
        afresh = np.ones(len(rows)), 0 * of_shapes[rows]
        found[rows] = _components(inflated, problem.step_scale, effects[rows], kinds, afresh, 0.0)

    travel = (twists[..., :3, :] ** 2 * used[..., None, None]).sum((1, 2))
    least_share = 1.0 if observations.measurand.is_fixed else _LEAST_SHARE
    # A variance that rests on few residuals may well be larger than they show.
    variances = found.variances * (1 + 2 / (_PRIOR_COUNT + found.counts))
    variances[:, : Kind.BACKLASH] = np.maximum(variances[:, : Kind.BACKLASH], least_share)
    return ErrorSizes(
        arm=(usual * np.sqrt(variances))[:, arm_kinds],
        accuracy_mm=arm.accuracy_mm * np.sqrt(dot(as_shares(travel), found.variances[:, arm_kinds])),
        is_explained=is_explained,
        noise=covariance,
        backlash=_BACKLASH_ALLOWANCE**2 * (variances[:, Kind.BACKLASH] * is_explained)[:, None, None, None] * backlash,
        inflation=inflation,
        tolerances=found.tolerances,
        unchecked=found.unchecked,
    )
