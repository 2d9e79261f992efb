"""The arm's motion as a time-stamped log, which is interpolated at the times of the measurements."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from solvers.arrays import Bools, Floats, Ints, dot, norm, unit
from solvers.core.problem import LEVER_MM
from solvers.geometry.conventions import MATRIX, RAD_PER_UNIT
from solvers.geometry.transforms import nearest_rotation, transform
from solvers.recordings.origin import JointCells, PoseCells

# An interval is a gap if it is this many times the usual one, and the arm moved by more than this across it.
_GAP_INTERVALS, _AT_REST_MM = 3.5, 0.2
# On a sampled path, a row lies near the middle of its neighbours: within this share of the way between them.
_MOST_BEND = 0.2
# Rows that are farther apart than this in both time and space are stops.
SLOWEST_LOG_S, _LONGEST_SLOW_STEP_MM = 0.5, 20.0
_LARGEST_STEP_RAD = 1.0
_MM_PER_ENTRY: Floats = np.array([LEVER_MM, LEVER_MM, LEVER_MM, 1.0])


@dataclass(frozen=True, eq=False)
class Track(ABC):
    """One table's rows at the rising `times_s`. `name` is its file's."""

    name: str
    times_s: Floats

    @property
    @abstractmethod
    def _coordinates_mm(self) -> Floats:
        """The rows (rows, k) as lengths that change smoothly along a path, with turns at LEVER_MM."""

    @abstractmethod
    def at(self, times_s: Floats) -> Floats:
        """The table's values at these times. Beyond the log's ends, its first or last row."""

    @abstractmethod
    def cells_at(self, times_s: Floats) -> PoseCells | JointCells:
        """The file's own numbers at these times, for the diagnosis to read in other ways."""

    @cached_property
    def interval_s(self) -> float:
        """The usual time between rows."""
        return float(np.quantile(np.diff(self.times_s), 0.75))

    @cached_property
    def is_path(self) -> bool:
        """Whether the rows sample the arm's way. If not, each is a pose of its own, logged when a frame was taken."""
        rows = self._coordinates_mm
        ways_mm = norm(rows[2:] - rows[1:-1]) + norm(rows[1:-1] - rows[:-2])
        detours_mm = ways_mm - norm(rows[2:] - rows[:-2])
        is_moving = ways_mm > 10 * _AT_REST_MM
        if self.interval_s > SLOWEST_LOG_S and np.median(ways_mm) > 2 * _LONGEST_SLOW_STEP_MM:
            return False  # even if the poses lie on a smooth curve, such as a ring
        return len(rows) > 2 and bool(detours_mm[is_moving].sum() <= _MOST_BEND * ways_mm[is_moving].sum())

    @cached_property
    def _is_hole(self) -> Bools:
        """For each interval, whether rows are missing from it."""
        is_hole: Bools = np.diff(self.times_s) > _GAP_INTERVALS * self.interval_s
        return is_hole

    @cached_property
    def _spline(self) -> Any:
        """A cubic Hermite spline with secant slopes (Catmull-Rom), which does not ring where stamps are uneven."""
        from scipy.interpolate import CubicHermiteSpline  # slow to import

        rows, times_s, index = self._coordinates_mm, self.times_s, np.arange(len(self.times_s))
        before = index - np.r_[False, ~self._is_hole]
        after = index + np.r_[~self._is_hole, False]
        slopes = (rows[after] - rows[before]) / np.maximum(times_s[after] - times_s[before], 1e-9)[:, None]
        return CubicHermiteSpline(times_s, rows, slopes)

    def _intervals(self, times_s: Floats) -> tuple[Ints, Floats]:
        """The interval in which each time lies, and the share of it that has passed."""
        rows = np.clip(np.searchsorted(self.times_s, times_s) - 1, 0, len(self.times_s) - 2)
        shares = np.clip((times_s - self.times_s[rows]) / np.diff(self.times_s)[rows], 0, 1)
        return rows, shares if self.is_path else np.rint(shares)

    def covers(self, times_s: Floats) -> Bools:
        """Whether the log tells where the arm was. It does across a gap only if the arm is where it was before."""
        rows, shares = self._intervals(times_s)
        if not self.is_path:
            is_near: Bools = np.abs(self.times_s[rows + shares.astype(int)] - times_s) < self.interval_s / 2
            return is_near
        is_gap = self._is_hole & (norm(np.diff(self._coordinates_mm, axis=0)) > _AT_REST_MM)
        is_on_a_row = np.minimum(shares, 1 - shares) == 0
        is_within = (times_s >= self.times_s[0]) & (times_s <= self.times_s[-1])
        return np.asarray(is_within & (is_on_a_row | ~is_gap[rows]))

    def _coordinates_at(self, times_s: Floats) -> Floats:
        rows, shares = self._intervals(times_s)
        first, second = self._coordinates_mm[rows], self._coordinates_mm[rows + 1]
        straight: Floats = first + shares[:, None] * (second - first)
        if not self.is_path:
            return straight
        curved = self._spline(np.clip(times_s, self.times_s[0], self.times_s[-1]))
        return np.where(self._is_hole[rows, None], straight, curved)


@dataclass(frozen=True, eq=False)
class JointTrack(Track):
    """A log of joint values (times, n)."""

    cells: JointCells

    @property
    def _mm_per_unit(self) -> Floats:
        return np.where(self.cells.robot.drives.prismatic, 1.0, LEVER_MM * RAD_PER_UNIT[self.cells.angle_unit])

    @cached_property
    def _coordinates_mm(self) -> Floats:
        return self.cells.readings * self._mm_per_unit

    def at(self, times_s: Floats) -> Floats:
        return self.cells_at(times_s).joints

    def cells_at(self, times_s: Floats) -> JointCells:
        return replace(self.cells, readings=self._coordinates_at(times_s) / self._mm_per_unit)


@dataclass(frozen=True, eq=False)
class PoseTrack(Track):
    """A log of transforms (times, 4, 4)."""

    cells: PoseCells

    @cached_property
    def _coordinates_mm(self) -> Floats:
        return (self.cells.matrices[:, :3] * _MM_PER_ENTRY).reshape(-1, 12)

    def at(self, times_s: Floats) -> Floats:
        T = self._coordinates_at(times_s).reshape(-1, 3, 4) / _MM_PER_ENTRY
        return transform(nearest_rotation(T[..., :3]), T[..., 3])

    def cells_at(self, times_s: Floats) -> PoseCells:
        """They run in straight lines, which holds in any convention. Where an angle wraps, the nearer row stands."""
        cells, (rows, shares) = self.cells, self._intervals(times_s)

        def between(values: Floats, largest_step: float = np.inf, signs: Floats | float = 1.0) -> Floats:
            flat = values.reshape(len(values), -1)
            steps = signs * flat[rows + 1] - flat[rows]
            passed = np.where(np.abs(steps).max(-1) > largest_step, np.rint(shares), shares)
            return np.reshape(flat[rows] + passed[:, None] * steps, (-1, *values.shape[1:]))

        if cells.convention == MATRIX:
            rotation = nearest_rotation(between(cells.rotation))
        elif cells.has_angles:
            rotation = between(cells.rotation, _LARGEST_STEP_RAD / RAD_PER_UNIT[cells.angle_unit])
        else:  # q and −q are one rotation
            signs = np.sign(dot(cells.rotation[rows], cells.rotation[rows + 1]) + 1e-9)[:, None]
            rotation = unit(between(cells.rotation, signs=signs))
        return replace(cells, xyz=between(cells.xyz), rotation=rotation)


@dataclass(frozen=True, eq=False)
class ArmLog:
    """The logs of the flange's poses and of the joints, of which one may be absent.

    Attributes:
        offset_s: what is added to a measurement's stamp to give the time on the arm's clock.
        is_offset_settled: whether the recording states that offset. If not, it is only a start.
        frames: how many measurements there were, before any were left out.
    """

    poses: PoseTrack | None
    joints: JointTrack | None
    frames: int
    offset_s: float = 0.0
    is_offset_settled: bool = False

    @property
    def tracks(self) -> list[Track]:
        return [track for track in (self.poses, self.joints) if track is not None]

    @property
    def is_path(self) -> bool:
        return all(track.is_path for track in self.tracks)

    def covers(self, times_s: Floats) -> Bools:
        """Whether every track tells where the arm was at these times of its own clock."""
        return np.asarray(np.all([track.covers(times_s) for track in self.tracks], axis=0))
