"""Segmentation of an unordered point cloud into planes and a ball, by sequential RANSAC with fixed seed points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Bools, Floats, Ints, dot, norm, unit
from solvers.compiled import compiled, flat

_SAMPLE, _NEIGHBOURS, _SEEDS = 2500, 14, 40
_MOST_PLANES, _LEAST_PLANE_SHARE, _LEAST_POINTS = 6, 0.015, 15
_FIRST_GATE_MM, _GATE_SIGMAS, _FLOOR_MM = 0.6, 4.0, 1e-8
# A ball's rim starts at 53° from its middle, and is left out if it is this many times rougher than the rest.
_RIM_COSINE, _ROUGHER = 0.6, 1.15


@dataclass(frozen=True)
class Patch:
    """A plane or a ball in a cloud. `members` marks its points; `centre` is the ball's, or the middle of the
    plane's."""

    members: Bools
    centre: Floats
    normal: Floats


@compiled
def _scatter(points: Floats, rows: Ints, centres: Floats, scatters: Floats) -> None:
    for group in range(len(rows)):
        x = y = z = xx = xy = xz = yy = yz = zz = 0.0
        for row in rows[group]:
            x, y, z = x + points[row, 0], y + points[row, 1], z + points[row, 2]
        x, y, z = x / rows.shape[1], y / rows.shape[1], z / rows.shape[1]
        for row in rows[group]:
            a, b, c = points[row, 0] - x, points[row, 1] - y, points[row, 2] - z
            xx, xy, xz, yy, yz, zz = xx + a * a, xy + a * b, xz + a * c, yy + b * b, yz + b * c, zz + c * c
        centres[group, 0], centres[group, 1], centres[group, 2] = x, y, z
        for entry, value in enumerate((xx, xy, xz, xy, yy, yz, xz, yz, zz)):
            scatters[group, entry] = value


@compiled
def _nearest(points: Floats, seeds: Ints, rows: Ints, squares: Floats) -> None:
    """Fill `rows` (seeds, k) with each seed's nearest points; their squared distances `squares` start as infinity.
    For so few seeds, trying every point is faster than building a tree."""
    for n, seed in enumerate(seeds):
        x, y, z, farthest = points[seed, 0], points[seed, 1], points[seed, 2], np.inf
        # Outwards from the seed, since a scanner's neighbours are often near in order too.
        for start, stop, step in ((seed, len(points), 1), (seed - 1, -1, -1)):
            for row in range(start, stop, step):
                square = (points[row, 0] - x) ** 2 + (points[row, 1] - y) ** 2 + (points[row, 2] - z) ** 2
                if square < farthest:
                    place = rows.shape[1] - 1
                    while place and squares[n, place - 1] > square:
                        squares[n, place], rows[n, place] = squares[n, place - 1], rows[n, place - 1]
                        place -= 1
                    squares[n, place], rows[n, place] = square, row
                    farthest = squares[n, -1]


@compiled
def _fill_distances(points: Floats, centres: Floats, distances: Floats) -> None:
    for n in range(len(centres)):
        x, y, z = centres[n, 0], centres[n, 1], centres[n, 2]
        for k in range(len(points)):
            distances[n, k] = np.sqrt((points[k, 0] - x) ** 2 + (points[k, 1] - y) ** 2 + (points[k, 2] - z) ** 2)


def _distances(points: Floats, centres: Floats) -> Floats:
    """The distances (..., n) of `points` (n, 3) from each of `centres` (..., 3)."""
    distances = np.empty((*centres.shape[:-1], len(points)))
    _fill_distances(flat(points, 1), flat(centres, 1), flat(distances, 1))
    return distances


def _median(values: Floats) -> Floats:
    """The median along the first axis. NumPy's own costs more in checks than in sorting."""
    ordered = np.sort(values, axis=0)
    median: Floats = (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
    return median


def _fit_planes(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """The centroid and the normal (groups, 3) of each group of points; `rows` (groups, k) names them."""
    centres, scatters = np.empty((len(rows), 3)), np.empty((len(rows), 9))
    _scatter(flat(points, 1), rows, centres, scatters)
    return centres, np.linalg.eigh(scatters.reshape(-1, 3, 3))[1][..., 0]


def _fit_plane(points: Floats) -> tuple[Floats, Floats]:
    centres, normals = _fit_planes(points, np.arange(len(points))[None])
    return centres[0], normals[0]


def _local_planes(points: Floats) -> tuple[Floats, Floats]:
    seeds, rows = np.linspace(0, len(points) - 1, _SEEDS).astype(int), np.zeros((_SEEDS, _NEIGHBOURS), int)
    _nearest(flat(points, 1), seeds, rows, np.full(rows.shape, np.inf))
    return _fit_planes(points, rows)


def _fit_ball(points: Floats) -> tuple[Floats, Floats]:
    """The centre and the radius, by an algebraic least-squares fit."""
    mean = points.mean(0)
    offsets = points - mean
    solution = np.linalg.lstsq(np.c_[2 * offsets, np.ones(len(points))], (offsets**2).sum(-1))[0]
    return mean + solution[:3], np.sqrt(abs(solution[3] + solution[:3] @ solution[:3]))


def _from_plane(points: Floats, centre: Floats, normal: Floats) -> Floats:
    return np.abs(points @ normal - centre @ normal)


def _from_ball(points: Floats, centre: Floats, radius: Floats) -> Floats:
    distances: Floats = np.abs(_distances(points, centre) - radius)
    return distances


def _refined(
    points: Floats, near: Bools, fit: Callable[[Floats], tuple[Floats, Floats]], distance: Callable[..., Floats]
) -> tuple[tuple[Floats, Floats], float] | None:
    """A shape and its inlier gate in mm, refitted until the inliers stay the same; None if they are too few."""
    for _ in range(15):
        if near.sum() < _LEAST_POINTS:
            return None
        shape = fit(points.compress(near, axis=0))
        distances = distance(points, *shape)
        gate = min(_GATE_SIGMAS * 1.48 * float(_median(distances[near])) + _FLOOR_MM, 3 * _FIRST_GATE_MM)
        near, before = distances < gate, near
        if np.array_equal(near, before):
            break
    return shape, gate


@compiled
def _claim(points: Floats, normal: Floats, centre: Floats, limits: Floats, is_free: Bools, members: Bools) -> None:
    """Take the points of a plane from the free ones. `limits` are its distance from the origin, its gate, and how far
    from `centre` its `members` may lie."""
    (a, b, c), (x, y, z), (height, gate, reach) = normal, centre, limits
    for k in range(len(points)):
        on_plane = is_free[k] & (abs(a * points[k, 0] + b * points[k, 1] + c * points[k, 2] - height) < gate)
        square = (points[k, 0] - x) ** 2 + (points[k, 1] - y) ** 2 + (points[k, 2] - z) ** 2
        members[k] = on_plane & (square < reach * reach)
        is_free[k] ^= on_plane


def _claimed_face(points: Floats, is_free: Bools, sampled: Floats, plane: tuple[Floats, Floats], gate: float) -> Patch:
    """Take a plane's points out of `is_free`, and return its face. That leaves out false returns which lie in the plane
    but far from the `sampled` points, and would have great leverage."""
    centre, normal, members = _median(sampled), plane[1].copy(), np.empty(len(points), bool)
    reach_mm = 2.2 * _median(_distances(sampled, centre))
    _claim(flat(points, 1), normal, centre, np.array([plane[0] @ normal, gate, reach_mm]), is_free, members)
    return Patch(members, centre, normal)


def _without_a_rough_rim(offsets: Floats, radius_mm: float) -> Bools:
    """Which of a ball's points (k, 3), given from its centre, to keep. Real profilers err most at grazing incidence,
    and a fit that weighs all points alike leans most on those."""
    is_cap = offsets @ unit(np.ones(len(offsets)) @ offsets) > _RIM_COSINE * radius_mm
    if min(is_cap.sum(), (~is_cap).sum()) < _LEAST_POINTS:
        return np.ones_like(is_cap)
    squares = (norm(offsets) - radius_mm) ** 2
    is_kept: Bools = is_cap | (squares[~is_cap].mean() < _ROUGHER**2 * squares[is_cap].mean() + _FLOOR_MM**2)
    return is_kept


def segment_cloud(points: Floats, ball_radius_mm: float) -> tuple[list[Patch], Patch | None]:
    """Find the planes, from the largest down, and the ball in finite `points` (n, 3)."""
    sample = points[:: max(len(points) // _SAMPLE, 1)].copy()
    least = max(_LEAST_PLANE_SHARE * len(sample), _LEAST_POINTS)
    is_free = np.ones(len(points), bool)
    planes: list[Patch] = []
    while len(planes) < _MOST_PLANES and len(sample) > least:
        centres, normals = _local_planes(sample)
        near = np.abs(normals @ sample.T - dot(centres, normals)[:, None]) < _FIRST_GATE_MM
        found = _refined(sample, near[near.sum(-1).argmax()], _fit_plane, _from_plane)
        if found is None:
            break
        plane, gate = found
        inside = _from_plane(sample, *plane) < gate
        if inside.sum() < least:
            break
        planes.append(_claimed_face(points, is_free, sample.compress(inside, axis=0), plane, gate))
        sample = sample.compress(~inside, axis=0)

    free = points.compress(is_free, axis=0)
    rest = free[:: max(len(free) // 600, 1)].copy()
    if len(sample) < _LEAST_POINTS:
        return planes, None
    centres, normals = _local_planes(sample)
    centres = np.vstack([centres + ball_radius_mm * normals, centres - ball_radius_mm * normals])
    near = np.abs(_distances(rest, centres) - ball_radius_mm) < 0.1 * ball_radius_mm
    found = _refined(rest, near[near.sum(-1).argmax()], _fit_ball, _from_ball)
    if found is None or abs(found[0][1] / ball_radius_mm - 1) > 0.15:
        return planes, None
    (centre, radius), gate = found
    members = is_free.copy()
    members[is_free] = _from_ball(free, centre, radius) < gate
    members[members] = _without_a_rough_rim(points.compress(members, axis=0) - centre, float(radius))
    return planes, Patch(members, centre, np.zeros(3))
