"""A sensor's noise from its raw measurements, by the method of simulated moments."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import nnls

from experiments.twins.outcome import Size
from experiments.twins.profiles import LAGS, ArcPoints
from experiments.twins.recorded import Recorded
from scenes.cell import Cell
from scenes.overrides import value_of, with_values
from scenes.targets.board import NOISE_RATIOS
from sim.errors.registry import ERROR_SOURCES
from solvers.arrays import Floats
from solvers.recordings.recording import Recording

_NOISES = ("range_noise_mm", "speckle_mm", "grazing_noise_mm")
_LENGTH = "sensor.speckle_points"
# The correlation lengths that are simulated, and those that are tried between them.
_SIMULATED, _TRIED = np.geomspace(0.7, 30, 5), np.geomspace(0.7, 30, 60)
_MEAN_TRIALS, _SPREAD_TRIALS = 4, 20
# Student's 95 % point for a spread from that many trials.
_T_95 = 1.73
# Sizes hold at mid-range and square on, in a view that is itself inferred. This share allows for that.
_VIEW_SHARE = 0.05
_MOST_PROFILES = 40


def _variograms(cell: Cell, errors: dict[str, float], length: float, trials: range) -> Floats:
    """The variograms (trials, moments) of the cell's profiles under these errors alone."""
    scene = with_values(cell.scene, {_LENGTH: float(length)}, cell.scene.name)
    cell = cell.with_settings(sensor=dict(scene)["sensor"], errors=dict.fromkeys(scene.errors, 0.0) | errors)
    return np.array([_variogram(cell.simulate(0, [trial])[0]) for trial in trials])


def _variogram(recording: Recording) -> Floats:
    rows = np.random.default_rng(0).permutation(len(recording.ids))[:_MOST_PROFILES]
    return ArcPoints.of(recording.at_poses(rows)).variogram()


@dataclass(frozen=True)
class _Moments:
    """The variogram that is `known`, and the `columns` (lengths, moments, noises) per unit of each noise's variance."""

    known: Floats
    columns: Floats

    def solve(self, variogram: Floats) -> Floats:
        """The noises' variances and the correlation length that match best, by non-negative least squares."""
        used = (variogram > 0) & np.isfinite(self.known + self.columns.sum((0, 2)))
        # Long lags average fewer independent pairs, and the steep zone has fewer points and more that is not modelled.
        weights = (np.outer([1, 0.3], np.power(LAGS, -0.5)).ravel() / np.where(used, variogram, 1))[used]
        fits = [nnls(each[used] * weights[:, None], (variogram - self.known)[used] * weights) for each in self.columns]
        best = int(np.argmin([misfit for _, misfit in fits]))
        return np.append(fits[best][0], _TRIED[best])


def _profile_noise(real: Recorded, cell: Cell) -> dict[str, Size]:
    variogram, errors, first = _variogram(real.recording), cell.scene.errors, range(_MEAN_TRIALS)
    if not (variogram[: len(LAGS) - 1] > 0).all():
        return {}

    def per_variance(name: str, length: float) -> Floats:
        return np.array(_variograms(cell, {name: errors[name]}, length, first).mean(0) / errors[name] ** 2)

    correlated = [[per_variance(name, length) for name in _NOISES[1:]] for length in _SIMULATED]
    white = np.broadcast_to(per_variance(_NOISES[0], 1.0), (len(_TRIED), 1, len(variogram)))
    is_simulated = np.isfinite(np.sum(correlated, axis=(0, 1)))
    if not is_simulated[: len(LAGS) - 1].all():
        return {}
    between = CubicSpline(np.log(_SIMULATED), np.nan_to_num(correlated))(np.log(_TRIED))
    known = np.where(is_simulated, per_variance("quantisation_mm", 1.0) * errors["quantisation_mm"] ** 2, np.nan)
    moments = _Moments(known, np.concatenate([white, between], axis=1).mT)
    found = moments.solve(variogram)

    # A parametric bootstrap gives the spread, and the bias from sources that the columns leave out.
    as_found = errors | dict(zip(_NOISES, np.sqrt(found[:-1]).tolist(), strict=True))
    trials = range(_MEAN_TRIALS, _MEAN_TRIALS + _SPREAD_TRIALS)
    again = np.array([moments.solve(each) for each in _variograms(cell, as_found, found[-1], trials)])
    centre = np.maximum(2 * found - again.mean(0), found / 2)
    half = _T_95 * np.hypot(again.std(0, ddof=1), 2 * _VIEW_SHARE * centre)
    low, high = np.maximum(centre - half, 0), centre + half
    sizes = {
        f"errors.{name}": Size.estimated(centre[i] ** 0.5, low[i] ** 0.5, high[i] ** 0.5, ERROR_SOURCES[name].most)
        for i, name in enumerate(_NOISES)
    }
    if not (np.isfinite(variogram + known)[len(LAGS) :]).any():
        del sizes["errors.grazing_noise_mm"]
    if low[1:3].any():  # without correlated noise, its length means nothing
        sizes[_LENGTH] = Size.estimated(centre[-1], low[-1], high[-1], 1000.0)
    return sizes


def _squared_misfit_px(recording: Recording) -> Floats:
    """The variance (trials,) of the corners' reprojection errors along one axis; NaN if no board is found."""
    from solvers.features.views import seen_boards  # OpenCV is slow to import

    views = seen_boards(recording)
    counts = views.found.sum(-1)
    return np.where(counts > 0, (views.misfit_px**2 / 2 * views.found).sum(-1) / np.maximum(counts, 1), np.nan)


def _pixel_noise(real: Recorded, cell: Cell) -> dict[str, Size]:
    """The misfit of the board's poses, less what the lens's and the board's errors leave."""
    assert real.recording.corners is not None
    quiet = cell.with_settings(errors=cell.scene.errors | {"pixel_noise_px": 0.0})
    others = _squared_misfit_px(quiet.simulate(0, range(_SPREAD_TRIALS))[0])
    others, (total,) = others[np.isfinite(others)], _squared_misfit_px(real.recording)
    if not len(others):
        return {}
    freedom = np.isfinite(real.recording.corners[..., 2:]).sum() - 6 * len(real.recording.ids)
    variance, half = total - np.median(others), 1.645 * total * np.sqrt(2 / freedom)
    least, most = np.quantile(others, [0.05, 0.95]) - np.median(others)
    ends = variance - np.hypot(half, most), variance + np.hypot(half, least)
    ratio = NOISE_RATIOS[cell.scene.target.model_dump()["kind"]]
    value, low, high = np.sqrt(np.maximum([variance, *ends], 0)) / ratio
    return {"errors.pixel_noise_px": Size.estimated(value, low, high or np.sqrt(total) / ratio, 10.0)}


def noise_sizes(real: Recorded, cell: Cell) -> dict[str, Size]:
    """The sizes that the raw profiles or corners tell, by scene key."""
    if real.recording.profiles is not None:
        rate = ArcPoints.of(real.recording).false_return_rate()
        sizes = {_LENGTH: Size(value_of(cell.scene, _LENGTH))} | _profile_noise(real, cell)
        return sizes | ({"errors.false_return_rate": rate} if rate else {})
    return _pixel_noise(real, cell) if real.recording.corners is not None else {}
