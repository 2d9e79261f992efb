"""Fans of rays against solids: exact for spheres, boxes and cylinders, through trimesh for meshes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sim.solids import Solid
from solvers.arrays import Floats, Ints, dot, matvec, unit
from solvers.compiled import compiled
from solvers.geometry.transforms import apply_inverse

_KINDS = {"sphere": 0, "box": 1, "cylinder": 2}


@dataclass(frozen=True)
class Hits:
    """The first hit of each ray, in arrays (fans, rays). It lies at origin + `reach` × direction, infinite for a miss.

    `facing` is the direction's length times the cosine of incidence, and `solid` an index, or -1.
    """

    reach: Floats
    facing: Floats
    solid: Ints


def cast(
    solids: Sequence[Solid], T_parent_fan: Floats, origin: Floats, directions: Floats, farthest: float = np.inf
) -> Hits:
    """Cast fans of rays at solids, and give the first hit of each ray.

    T_parent_fan (..., 4, 4) places each fan among the solids, whose own leading axes broadcast against it.
    `origin` (3,) and `directions` (fans or 1, 3, rays) are in the fan's frame, and need not be of unit
    length. The fans are flattened in the result. A solid that contains the origin is not seen. Hits at a
    reach beyond `farthest` may be left out.
    """
    batch = T_parent_fan.shape[:-2]
    shape = (int(np.prod(batch)), directions.shape[-1])
    hits = Hits(np.full(shape, np.inf), np.zeros(shape), np.full(shape, -1, np.int16))
    p_parent = matvec(T_parent_fan[..., :3, :3], origin) + T_parent_fan[..., :3, 3]
    directions = np.ascontiguousarray(directions)
    for index, solid in enumerate(solids):
        R_solid_fan = (solid.T_parent_solid[..., :3, :3].mT @ T_parent_fan[..., :3, :3]).reshape(-1, 3, 3)
        start = apply_inverse(solid.T_parent_solid, p_parent).reshape(-1, 3)
        if solid.shape == "mesh":
            _cast_on_mesh(solid, index, R_solid_fan, start, directions, hits)
        else:
            half = np.broadcast_to(solid.half_size_mm, (*batch, 3)).reshape(-1, 3).copy()
            R_solid_fan, start = np.ascontiguousarray(R_solid_fan), np.ascontiguousarray(start)
            rays = R_solid_fan, start, directions, farthest
            _cast_on_shape(_KINDS[solid.shape], index, half, *rays, hits.reach, hits.facing, hits.solid)
    return hits


def _cast_on_mesh(solid: Solid, index: int, R_solid_fan: Floats, start: Floats, directions: Floats, hits: Hits) -> None:
    assert solid.mesh is not None
    along = (R_solid_fan @ directions).mT.reshape(-1, 3)
    origins = np.repeat(start, directions.shape[-1], axis=0)
    rays = np.flatnonzero(np.isfinite(along).all(-1))
    faces = solid.mesh.ray.intersects_first(origins[rays], unit(along[rays])) if len(rays) else rays
    rays, faces = rays[faces >= 0], faces[faces >= 0]
    # Embree works in single precision, so it only picks the face; the distance is computed here.
    normals = solid.mesh.face_normals[faces]
    facing = dot(normals, along[rays])
    gap = dot(normals, solid.mesh.triangles[faces, 0] - origins[rays])
    reach = np.divide(gap, facing, out=np.full_like(gap, np.inf), where=facing != 0)
    nearer = (reach > 0) & (reach < hits.reach.flat[rays])
    rays = rays[nearer]
    hits.reach.flat[rays] = reach[nearer]
    hits.facing.flat[rays] = np.abs(facing[nearer])
    hits.solid.flat[rays] = index


@compiled
def _on_sphere(hx: float, ox: float, oy: float, oz: float, dx: float, dy: float, dz: float) -> tuple[float, float]:
    a, b = dx * dx + dy * dy + dz * dz, ox * dx + oy * dy + oz * dz
    room = b * b - a * (ox * ox + oy * oy + oz * oz - hx * hx)
    root = np.sqrt(abs(room))
    return ((-b - root) / a if room > 0 else -1.0), root / hx


@compiled
def _through_slab(half: float, start: float, along: float) -> tuple[float, float]:
    inverse = 1 / (along if abs(along) > 1e-200 else 1e-200)
    middle, width = -start * inverse, abs(half * inverse)
    return middle - width, middle + width


@compiled
def _overlap(
    enter: float, leave: float, facing: float, half: float, start: float, along: float
) -> tuple[float, float, float]:
    """Cut a ray's stretch inside a solid down to a slab: one step of the slab method."""
    slab_enter, slab_leave = _through_slab(half, start, along)
    later = slab_enter > enter
    leave = slab_leave if slab_leave < leave else leave
    return (slab_enter if later else enter), leave, (abs(along) if later else facing)


@compiled
def _on_box(
    hx: float, hy: float, hz: float, ox: float, oy: float, oz: float, dx: float, dy: float, dz: float
) -> tuple[float, float]:
    enter, leave = _through_slab(hx, ox, dx)
    enter, leave, facing = _overlap(enter, leave, abs(dx), hy, oy, dy)
    enter, leave, facing = _overlap(enter, leave, facing, hz, oz, dz)
    return (enter if enter < leave else -1.0), facing


@compiled
def _on_cylinder(
    hx: float, hz: float, ox: float, oy: float, oz: float, dx: float, dy: float, dz: float
) -> tuple[float, float]:
    dx = dx if abs(dx) > 1e-100 else 1e-100  # a ray along the axis must still meet the caps
    a, b = dx * dx + dy * dy, ox * dx + oy * dy
    room = b * b - a * (ox * ox + oy * oy - hx * hx)
    root, inverse = np.sqrt(abs(room)), 1 / a
    enter, leave, facing = _overlap((-b - root) * inverse, (-b + root) * inverse, root / hx, hz, oz, dz)
    return (enter if room > 0 and enter < leave else -1.0), facing


@compiled
def _rays_near(
    dx: Floats, dy: Floats, dz: Floats, R: Floats, ox: float, oy: float, oz: float, bound_squared: float
) -> tuple[int, int]:
    """The run of rays from the first to the last that meets the solid's bounding sphere."""
    cx = R[0, 0] * ox + R[1, 0] * oy + R[2, 0] * oz
    cy = R[0, 1] * ox + R[1, 1] * oy + R[2, 1] * oz
    cz = R[0, 2] * ox + R[1, 2] * oy + R[2, 2] * oz
    beyond = cx * cx + cy * cy + cz * cz - 1.000001 * bound_squared
    first, stop = len(dx), 0
    for i in range(len(dx)):
        x, y, z = dx[i], dy[i], dz[i]
        near = (x * cx + y * cy + z * cz) ** 2 >= beyond * (x * x + y * y + z * z)
        first, stop = min(first, i if near else len(dx)), max(stop, i + 1 if near else 0)
    return min(first, stop), stop


@compiled
def _stay_above(dx: Floats, dy: Floats, dz: Floats, up: Floats, height: float, farthest: float) -> bool:
    """Whether all rays start `height` above a plane with the normal `up`, and do not reach it within `farthest`."""
    if height <= 0 or farthest == np.inf:
        return False
    ux, uy, uz, reaching = up[0], up[1], up[2], 0
    for i in range(len(dx)):
        reaching += height + farthest * (ux * dx[i] + uy * dy[i] + uz * dz[i]) <= 0
    return reaching == 0


@compiled
def _cast_on_shape(
    kind: int,
    index: int,
    half: Floats,
    R: Floats,
    start: Floats,
    directions: Floats,
    farthest: float,
    reach: Floats,
    facing: Floats,
    solid: Ints,
) -> None:
    along = np.empty((3, reach.shape[1]))
    for fan in range(len(reach)):
        given = directions[fan % len(directions)]
        hx, hy, hz = half[fan, 0], half[fan, 1], half[fan, 2]
        ox, oy, oz = start[fan, 0], start[fan, 1], start[fan, 2]
        if kind != 0 and _stay_above(given[0], given[1], given[2], R[fan, 2], oz - hz, farthest):
            continue  # a table casts no shadow on what stands on it
        bound_squared = hx * hx + (kind == 1) * hy * hy + (kind != 0) * hz * hz
        first, stop = _rays_near(given[0], given[1], given[2], R[fan], ox, oy, oz, bound_squared)
        gx, gy, gz = given[0, first:stop], given[1, first:stop], given[2, first:stop]
        dx, dy, dz = along[0, first:stop], along[1, first:stop], along[2, first:stop]
        for axis in range(3):
            r0, r1, r2, row = R[fan, axis, 0], R[fan, axis, 1], R[fan, axis, 2], along[axis, first:stop]
            for i in range(len(row)):
                row[i] = r0 * gx[i] + r1 * gy[i] + r2 * gz[i]
        fan_reach, fan_facing, fan_solid = (reach[fan, first:stop], facing[fan, first:stop], solid[fan, first:stop])
        # One loop for each shape, and no branch within, so that each is vectorised.
        if kind == 0:
            for i in range(len(dx)):
                dx[i], dy[i] = _on_sphere(hx, ox, oy, oz, dx[i], dy[i], dz[i])
        elif kind == 1:
            for i in range(len(dx)):
                dx[i], dy[i] = _on_box(hx, hy, hz, ox, oy, oz, dx[i], dy[i], dz[i])
        else:
            for i in range(len(dx)):
                dx[i], dy[i] = _on_cylinder(hx, hz, ox, oy, oz, dx[i], dy[i], dz[i])
        new_reach, new_facing = dx, dy
        for i in range(len(dx)):
            old_reach, old_facing, old_solid = fan_reach[i], fan_facing[i], fan_solid[i]
            hit_reach, hit_facing = new_reach[i], new_facing[i]
            nearer = (hit_reach > 0) & (hit_reach < old_reach)
            fan_reach[i] = hit_reach if nearer else old_reach
            fan_facing[i] = hit_facing if nearer else old_facing
            fan_solid[i] = old_solid + nearer * (index - old_solid)
