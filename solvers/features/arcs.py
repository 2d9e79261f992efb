"""Robust circle fitting: the arc that a sphere leaves in a profile, among the table, the stand and false returns."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.compiled import compiled, flat
from solvers.features.noise import LAGS, LEAST_CORRELATION, autocorrelate, roughness_mm, variance_inflation

_LEAST_POINTS = 12
_LEAST_RADIUS, _MOST_RADIUS = 0.15, 1.25  # of the sphere's
_LEAST_SPREAD_RAD = np.radians(12.0)  # standard deviation along the arc; a plain arc of 42° has this much
_MOST_FORM_ERROR = 0.01  # RMS, of the sphere's radius, where noise does not explain it
_GATE_SIGMAS = 4.0
_FLOOR_MM = 1e-9
# A profile's row holds the fields of Arcs in their order, and then its residuals' autocorrelation.
_COLUMNS = 21 + LAGS


@dataclass(frozen=True)
class Arcs:
    """Fitted circles (..., 3) as centre x, centre z and radius in mm, with their covariance; zero where not `found`.

    `J_distortion` (..., 3, 3) is the circle's derivative by the scale of the profile's x, that of its z, and its shear.
    """

    found: Bools
    circle: Floats
    covariance: Floats
    J_distortion: Floats


def find_arcs(x_mm: Floats, z_mm: Floats, sphere_radius_mm: float) -> Arcs:
    """Find the arc in profiles (..., poses, points) in scan order, NaN for no return. z may point any way."""
    batch = z_mm.shape[:-1]
    x, z = flat(x_mm, 1), flat(z_mm, 1)
    table, count = np.zeros((len(z), _COLUMNS)), np.zeros(len(z), np.int64)
    _find_all(x, z, roughness_mm(z), float(sphere_radius_mm), table, count)
    counts = count.reshape(batch or 1)
    circle, covariance, J_distortion, correlations = np.split(table.reshape(*counts.shape, -1), [3, 12, 21], axis=-1)
    covariance = covariance * variance_inflation(correlations, counts, parameters=5, hidden=18)[..., None]
    matrices = (each.reshape(*batch, 3, 3) for each in (covariance, J_distortion))
    return Arcs(count.reshape(batch) > 0, circle.reshape(*batch, 3), *matrices)


@compiled
def _find_all(x_all: Floats, z_all: Floats, roughness: Floats, radius: float, table: Floats, counts: Ints) -> None:
    x, z = np.empty(x_all.shape[1]), np.empty(x_all.shape[1])
    for profile in range(len(x_all)):
        count = 0
        for i in range(x_all.shape[1]):
            xi, zi = x_all[profile, i], z_all[profile, i]
            if abs(xi) + abs(zi) < 1e7:
                x[count], z[count] = xi, zi
                count += 1
        if count < _LEAST_POINTS:
            continue
        circle = table[profile, :3]
        tolerance = max(3 * roughness[profile], 0.004 * radius)
        if _best_of_triples(x[:count], z[:count], radius, tolerance, circle):
            counts[profile] = _refine(x[:count], z[:count], radius, tolerance, table[profile])
        if counts[profile] == 0 or not _LEAST_RADIUS * radius < circle[2] < _MOST_RADIUS * radius:
            counts[profile], table[profile] = 0, 0.0


@compiled
def _best_of_triples(x_all: Floats, z_all: Floats, radius: float, tolerance: float, circle: Floats) -> bool:
    """Deterministic RANSAC: of circles through evenly spaced triples of a thinned profile, keep the best supported."""
    low, high = x_all[0], x_all[0]
    for i in range(0, len(x_all), 4):
        low, high = min(low, x_all[i]), max(high, x_all[i])
    stride = max(min(int(len(x_all) * radius / 24 / (high - low + 1e-9)), len(x_all) // 48), 1)
    x, z = x_all[::stride].copy(), z_all[::stride].copy()
    closeness, explained = np.empty(128), np.zeros(len(x), np.bool_)
    best = 0.0
    for gap in (14, 22, 7, 3):
        for middle in range(gap, len(x) - gap, 1 + gap // 14):
            if explained[middle - gap] and explained[middle] and explained[middle + gap]:
                continue  # it would be much the same circle as the best so far
            ax, az = x[middle - gap] - x[middle], z[middle - gap] - z[middle]
            bx, bz = x[middle + gap] - x[middle], z[middle + gap] - z[middle]
            a2, b2, inverse = ax * ax + az * az, bx * bx + bz * bz, 0.5 / (ax * bz - az * bx)
            cx, cz = (a2 * bz - b2 * az) * inverse, (b2 * ax - a2 * bx) * inverse
            r2 = cx * cx + cz * cz
            if not (_LEAST_RADIUS * radius) ** 2 < r2 < (_MOST_RADIUS * radius) ** 2:
                continue
            cx, cz, first = cx + x[middle], cz + z[middle], max(middle - 64, 0)
            inverse_band, support, within = 1 / (4 * r2 * tolerance**2), 0.0, 0
            near_x, near_z = x[first : middle + 64], z[first : middle + 64]
            for i in range(len(near_x)):
                off = (near_x[i] - cx) ** 2 + (near_z[i] - cz) ** 2 - r2
                value = 1 - off * off * inverse_band
                closeness[i] = value if value > 0 else 0.0
                within += value > 0
            if within <= best:
                continue  # a count is vectorised and a sum is not, and no point adds more than 1
            for i in range(len(near_x)):
                support += closeness[i]
            if support > best:
                best, circle[0], circle[1], circle[2] = support, cx, cz, r2**0.5
                explained[:] = False
                for i in range(len(near_x)):
                    explained[first + i] = closeness[i] > 0.5
    return best > 0


@compiled
def _weighted_fit(
    basis_1: Floats, basis_2: Floats, values: Floats, weights: Floats, inverse: Floats
) -> tuple[float, float, float]:
    """Weighted least squares for values = a basis_1 + b basis_2 + c; `inverse` gets the inverse normal matrix."""
    s11 = s12 = s22 = s1 = s2 = s0 = v1 = v2 = v0 = 0.0
    for i in range(len(values)):
        w, p, q, v = weights[i], basis_1[i], basis_2[i], values[i]
        s11, s12, s22 = s11 + w * p * p, s12 + w * p * q, s22 + w * q * q
        s1, s2, s0 = s1 + w * p, s2 + w * q, s0 + w
        v1, v2, v0 = v1 + w * p * v, v2 + w * q * v, v0 + w * v
    m11, m12, m13 = s22 * s0 - s2 * s2, s1 * s2 - s12 * s0, s12 * s2 - s1 * s22
    m22, m23, m33 = s11 * s0 - s1 * s1, s12 * s1 - s11 * s2, s11 * s22 - s12 * s12
    k = 1 / (s11 * m11 + s12 * m12 + s1 * m13)
    inverse[0, 0], inverse[1, 1], inverse[2, 2] = k * m11, k * m22, k * m33
    inverse[0, 1] = inverse[1, 0] = k * m12
    inverse[0, 2] = inverse[2, 0] = k * m13
    inverse[1, 2] = inverse[2, 1] = k * m23
    return (
        k * (m11 * v1 + m12 * v2 + m13 * v0),
        k * (m12 * v1 + m22 * v2 + m23 * v0),
        k * (m13 * v1 + m23 * v2 + m33 * v0),
    )


@compiled
def _refine(x_all: Floats, z_all: Floats, radius: float, tolerance: float, row: Floats) -> int:
    """Refine the circle in `row` by Gauss-Newton under a shrinking gate. Returns the count of inliers, or 0.

    Range noise is not the same across the arc as along it, so the variance of the radial residual is
    learnt as a + b cos 2φ + c sin 2φ, which is what any fixed noise ellipse gives.
    """
    work, circle, covariance = np.empty((9, len(x_all))), row[:3], np.empty((3, 3))
    cx, cz = circle[0], circle[1]
    band, near = 3 * tolerance + 0.05 * circle[2], 0
    inner, outer = max(circle[2] - band, 0.0) ** 2, (circle[2] + band) ** 2
    for i in range(len(x_all)):
        if inner < (x_all[i] - cx) ** 2 + (z_all[i] - cz) ** 2 < outer:
            work[0, near], work[1, near] = x_all[i], z_all[i]
            near += 1
    x, z, nx, nz = work[0, :near], work[1, :near], work[2, :near], work[3, :near]
    off, weight, cos2, sin2, squared = (work[4, :near], work[5, :near], work[6, :near], work[7, :near], work[8, :near])

    variance = (tolerance / 2) ** 2
    a, b, c = 0.0, 0.0, 1.0
    count, settled = 0, 0
    dx = dz = dr = 0.0
    for _ in range(20):
        cx, cz, r = circle[0], circle[1], circle[2]
        gate = _GATE_SIGMAS**2 * variance
        previous, count = count, 0
        for i in range(near):
            ux, uz = x[i] - cx, z[i] - cz
            distance = np.sqrt(ux * ux + uz * uz)
            inverse = 1 / distance
            nx[i], nz[i], off[i] = ux * inverse, uz * inverse, distance - r
        for i in range(near):
            ux, uz, miss = nx[i], nz[i], off[i] ** 2
            relative = a * (uz * uz - ux * ux) + 2 * b * ux * uz + c
            inside = miss < gate * (relative if relative > 0.7 else 0.7)
            weight[i] = inside / (relative if relative > 0.25 else 0.25)
            count += inside
        if count < _LEAST_POINTS:
            return 0
        dx, dz, dr = _weighted_fit(nx, nz, off, weight, covariance)
        circle[0], circle[1], circle[2] = cx + dx, cz + dz, r + dr
        left = plain = 0.0
        for i in range(near):
            left += weight[i] * (off[i] - dx * nx[i] - dz * nz[i] - dr) ** 2
            plain += (weight[i] > 0) * off[i] ** 2
        # The step is linear, so its own second-order error must stay inside the next gate.
        new_variance = left / (count - 3) + ((dx * dx + dz * dz) / r) ** 2 + _FLOOR_MM**2
        steady = abs(count - previous) <= 0.01 * count and 0.8 < new_variance / variance < 1.25
        variance = new_variance
        settled = settled + 1 if steady or settled else 0
        if settled == 2:
            break
        if settled == 1 and count >= 60 and plain > count * _FLOOR_MM**2:
            for i in range(near):
                cos2[i], sin2[i], squared[i] = nz[i] ** 2 - nx[i] ** 2, 2 * nx[i] * nz[i], off[i] ** 2
                weight[i] = weight[i] > 0
            a, b, c = _weighted_fit(cos2, sin2, squared, weight, covariance)
            a, b, c = a * count / plain, b * count / plain, c * count / plain
    is_round = variance**0.5 < max(tolerance, _MOST_FORM_ERROR * radius)
    if not is_round or not _is_an_arc(nx, nz, weight, variance**0.5 / circle[2]):
        return 0
    # A variance from few points is more often too small than too large. Each of the two terms of its shape, learnt
    # from the same points, hides a further 4 / count of it, and weighing arcs by three noisy terms 2 / count each.
    variance *= (count - 3) / (count - 5) * (1 + (2 * 4 + 3 * 2 if a != 0 else 0) / count)
    _distortion_jacobian(nx, nz, weight, circle, row[12:21])
    root = work[6, :near]
    for i in range(near):
        root[i] = np.sqrt(weight[i])
        off[i] = root[i] * (off[i] - dx * nx[i] - dz * nz[i] - dr)
    autocorrelate(off, row[21:])
    if row[22] > LEAST_CORRELATION:
        variance *= _remove_ellipse(nx, nz, root, circle, row[12:21], off) * (count - 3) / (count - 5)
        autocorrelate(off, row[21:])
    for i in range(3):
        for j in range(3):
            row[3 + 3 * i + j] = covariance[i, j] * variance
    return count if row[3] > 0 and row[11] > 0 else 0


@compiled
def _distortion_jacobian(nx: Floats, nz: Floats, weight: Floats, circle: Floats, jacobian: Floats) -> None:
    """Fill the flattened `J_distortion`. A distorted arc is an ellipse, whose circle depends on the part seen."""
    cx, cz, r = circle[0], circle[1], circle[2]
    scratch = np.empty((3, 3))
    stretched = _weighted_fit(nx, nz, r * nz * nz, weight, scratch)
    sheared = _weighted_fit(nx, nz, r * nx * nz, weight, scratch)
    for i in range(3):
        jacobian[3 * i], jacobian[3 * i + 1], jacobian[3 * i + 2] = -stretched[i], stretched[i], sheared[i]
    jacobian[0] += cx
    jacobian[2] += cz
    jacobian[4] += cz
    jacobian[6] += r


@compiled
def _remove_ellipse(nx: Floats, nz: Floats, root: Floats, circle: Floats, jacobian: Floats, white: Floats) -> float:
    """Take out of the `white` residuals what scale and shear explain, which is no noise. Returns the share left.

    `root` is the square root of each point's weight.
    """
    modes, cz, r = np.empty((2, len(nx))), circle[1], circle[2]
    for k in range(2):
        along, by_x, by_z, by_radius = (nx if k else nz), jacobian[1 + k], jacobian[4 + k], jacobian[7 + k]
        for i in range(len(nx)):
            modes[k, i] = root[i] * ((cz + r * nz[i]) * along[i] - by_x * nx[i] - by_z * nz[i] - by_radius)
    before = _sum_of_squares(white) + 1e-300
    for vector, mode in ((modes[1], modes[0]), (white, modes[0]), (white, modes[1])):  # Gram-Schmidt
        overlap = squared = 0.0
        for i in range(len(mode)):
            overlap, squared = overlap + mode[i] * vector[i], squared + mode[i] * mode[i]
        for i in range(len(mode)):
            vector[i] -= mode[i] * (overlap / squared)
    return max(_sum_of_squares(white) / before, 1e-4)


@compiled
def _sum_of_squares(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value * value
    return total


@compiled
def _is_an_arc(nx: Floats, nz: Floats, weight: Floats, relative_noise: float) -> bool:
    """Whether the inliers are wide enough, curved clearly beyond their noise, and face one way, as a sensor sees."""
    count = mean_x = mean_z = 0.0
    for i in range(len(nx)):
        inside = weight[i] > 0
        count, mean_x, mean_z = count + inside, mean_x + inside * nx[i], mean_z + inside * nz[i]
    length = np.sqrt(mean_x**2 + mean_z**2) / count
    return bool(0.4 < length < np.exp(-(_LEAST_SPREAD_RAD**2) / 2) and 1 - length > 2 * relative_noise)
