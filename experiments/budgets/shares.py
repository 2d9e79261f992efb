"""Each error source's share of the task error, by removing one source at a time and by Sobol indices."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace

import numpy as np

from experiments.trials import statistics
from experiments.trials.chunks import Runner
from experiments.trials.statistics import Figure
from scenes.cell import Cell
from solvers.arrays import Floats, is_whole, norm, root_mean_square

# The linear estimate holds if it is this near the Monte-Carlo figure, and leaves no more than this share unexplained.
_MOST_MISS, _MOST_REMAINDER = 0.1, 0.15
# Sources with less than this share are not followed down to single joints.
_LEAST_SHARE = 0.002
_LEAST_JOINT_TRIALS = 32
_RESAMPLES = 200


@dataclass(frozen=True)
class Share:
    """One error source's contribution to the task error. docs/budget.md defines each figure.

    `linear` and `share` are parts of the squared task error, while `first_order` and `total` are parts of its variance.
    A bias, such as the mean sag, has no variance; it is the `steady` part, which `linear` and `share` include.
    """

    source: str
    size: float
    cost_mm: Figure
    without_mm: Figure
    linear: float
    steady: float
    share: Figure
    first_order: Figure = field(default_factory=Figure)
    total: Figure = field(default_factory=Figure)
    by_joint_mm: list[Figure] = field(default_factory=list)


@dataclass(frozen=True)
class Shares:
    """The contributions of all error sources, the largest first.

    `linear_rms_mm` combines their costs, and `remainder` is the part of the squared error that they do not explain.
    `failed` counts the trials that were left out because they failed in any variant of the cell, and `undetermined`
    those in which an open direction kept its nominal value. `points_p95_mm` has each workpiece point's 95 % error.
    """

    sources: list[Share]
    task_rms_mm: Figure
    task_p95_mm: Figure
    linear_rms_mm: float
    remainder: float
    trials: int
    failed: int
    undetermined: int = 0
    points_p95_mm: list[float] = field(default_factory=list, repr=False)

    @property
    def is_linear(self) -> bool:
        miss_mm = abs(self.linear_rms_mm - self.task_rms_mm.value)
        return bool(miss_mm <= _MOST_MISS * self.task_rms_mm.value + 1e-6 and self.remainder <= _MOST_REMAINDER)


def rms_of(vectors_mm: Floats) -> Figure:
    return statistics.rms(root_mean_square(norm(vectors_mm)))


def _mean_square(vectors: Floats) -> float:
    return float(3 * np.mean(vectors**2))


def acting_sources(cell: Cell) -> list[str]:
    """List the error sources that affect the task error. Latency acts only on the acceptance tests' scans."""
    idle, sources = cell.parts.idle_sources, cell.scene.error_sources()
    acting = [name for name, size in cell.scene.errors.items() if size and name not in idle]
    return [name for name in acting if sources[name].stage != "timing"]


def without_each(cell: Cell, names: Sequence[str]) -> dict[tuple[str, str], Cell]:
    """Make the cell's variants ("whole", "") with all error sources, and ("without", name) for each of these."""
    variants = {("without", name): cell.with_only(cell.scene.errors.keys() - {name}) for name in names}
    return {("whole", ""): cell} | variants


def _linear(cell: Cell, whole: Floats, others: dict[str, Floats], trials: int) -> Shares:
    """Estimate the shares as if effects add, from the errors with all sources (`whole`) and without each."""
    if len(whole) < 2:
        return Shares([], Figure(), Figure(), np.nan, np.nan, trials, trials - len(whole))
    effects = {name: whole - errors for name, errors in others.items()}
    means = {name: effect.mean(0) for name, effect in effects.items()}
    steady = sum(means.values(), np.zeros(whole.shape[1:]))
    variances = {name: _mean_square(effects[name] - mean) for name, mean in means.items()}
    biases = {name: float(3 * np.mean(mean * steady)) for name, mean in means.items()}
    square = sum(variances[name] + biases[name] for name in effects) + 1e-100
    sources = []
    for name, effect in effects.items():
        size, cost_mm, without_mm = cell.scene.errors[name], rms_of(effect), rms_of(others[name])
        share = (variances[name] + biases[name]) / square
        sources.append(Share(name, size, cost_mm, without_mm, share, biases[name] / square, Figure(share)))
    remainder = _mean_square(whole - sum(effects.values(), np.zeros_like(whole))) / (_mean_square(whole) + 1e-12)
    p95_mm = statistics.quantile(norm(whole), 0.95)
    shares = Shares(sources, rms_of(whole), p95_mm, square**0.5, remainder, trials, trials - len(whole))
    return replace(shares, points_p95_mm=np.quantile(norm(whole), 0.95, axis=0).tolist())


def _with_sobol(sources: list[Share], whole: Floats, second: Floats, mixed: list[Floats]) -> list[Share]:
    varying, result = 1 - sum(source.steady for source in sources), []
    for source, (first, total) in zip(sources, sobol_indices(whole, second, mixed), strict=True):
        share = Figure(*(varying * part + source.steady for part in astuple(first)))
        result.append(replace(source, first_order=first, total=total, share=share))
    return result


def _with_joints(sources: list[Share], cell: Cell, runner: Runner, whole: Floats) -> list[Share]:
    kinds, trials = cell.scene.error_sources(), min(len(whole), max(len(whole) // 4, _LEAST_JOINT_TRIALS))
    of_joints = {name for name, kind in kinds.items() if kind.stage == "arm"} - {"repeatability_mm"}  # at the flange
    names = [each.source for each in sources if each.source in of_joints and each.linear > _LEAST_SHARE]
    joints = range(cell.layout.rig.robot.joint_count)
    variants = {(name, joint): replace(cell, spared=(name, joint)) for name in names for joint in joints}
    errors = runner.errors(variants, trials, "Joints")
    costs = {name: [rms_of(whole[:trials] - errors[name, joint]) for joint in joints] for name in names}
    return [replace(each, by_joint_mm=costs.get(each.source, [])) for each in sources]


def shares_of(cell: Cell, runner: Runner, trials: int, *, with_sobol: bool, with_joints: bool) -> Shares:
    """Run variants of the cell to find the shares. All have the same draws, but for the sources that they change."""
    names, runner = acting_sources(cell), replace(runner, fails_open=False)
    variants = without_each(cell, names)
    if with_sobol and names:
        variants |= {("mixed", name): replace(cell, redrawn=frozenset([name])) for name in names}
        variants["second", ""] = replace(cell, redrawn=frozenset(names))
    scores = runner.scores(variants, trials, "Sources")
    every = {key: np.asarray(each.task_vectors_mm) for key, each in scores.items()}
    is_kept = np.all([is_whole(errors, (1, 2)) for errors in every.values()], axis=0)
    kept = {key: errors[is_kept] for key, errors in every.items()}
    shares = _linear(cell, kept["whole", ""], {name: kept["without", name] for name in names}, trials)
    sources = shares.sources
    if with_sobol and sources:
        sources = _with_sobol(sources, kept["whole", ""], kept["second", ""], [kept["mixed", name] for name in names])
    if with_joints and sources:
        sources = _with_joints(sources, cell, runner, every["whole", ""])
    # Where the linear estimate holds it is the steadier of the two, and ranks small sources better.
    by_linear = shares.is_linear or not with_sobol

    def rank(each: Share) -> tuple[float, float]:
        # Shares under a per cent are mostly noise, so those sources go by their cost.
        share = each.linear if by_linear else each.total.value + each.steady
        return (share if share > 0.01 else 0.0), each.cost_mm.value

    undetermined = int(scores["whole", ""].undetermined.sum())
    return replace(shares, sources=sorted(sources, key=rank, reverse=True), undetermined=undetermined)


def _indices(first: Floats, second: Floats, mixed: Floats) -> Floats:
    """Estimate both indices. Centring and pooling the components weighs their indices by their variances."""
    mean = (first.mean(0) + second.mean(0)) / 2
    a, with_one_of_b, b = ((outputs - mean).ravel() for outputs in (first, mixed, second))
    if not a.any():
        return np.zeros(2)
    change = with_one_of_b - a
    indices: Floats = np.array([np.mean(b * change), np.mean(change**2) / 2]) / np.var(np.r_[a, b])
    return indices


def sobol_indices(first: Floats, second: Floats, mixed: Sequence[Floats]) -> list[tuple[Figure, Figure]]:
    """Estimate each factor's first-order (Saltelli) and total (Jansen) Sobol index, with bootstrap intervals.

    The outputs are (trials, ...). `first` and `second` are from independent draws of all factors; each of `mixed` is
    from the draws of the first, with one factor's taken from the second. Whole trials are resampled.
    """
    resamples = np.random.default_rng(0).integers(len(first), size=(_RESAMPLES, len(first)))
    figures = []
    for outputs in mixed:
        again = np.array([_indices(first[rows], second[rows], outputs[rows]) for rows in resamples])
        bounds = np.vstack([_indices(first, second, outputs), np.quantile(again, [0.025, 0.975], axis=0)])
        figures.append((Figure(*bounds[:, 0].tolist()), Figure(*bounds[:, 1].tolist())))
    return figures
