"""Solids as the parts of a view, with their meshes made coarse enough for a page."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.reports.viewer.content import Part, packed, plain
from sim.solids import Solid
from solvers.arrays import Floats, Ints

# Vertices and faces together, on one page. Each takes 16 bytes.
MOST_MESH_ROWS = 160_000
_FINEST_SHARE, _COARSER = 1e-3, 1.3

Mesh = tuple[Floats, Ints]


def clustered(vertices: Floats, faces: Ints, cube_mm: float) -> Mesh:
    """Simplify a mesh by vertex clustering (Rossignac and Borrel): the vertices in each cube of a grid become one."""
    cubes = ((vertices - vertices.min(0)) // cube_mm).astype(np.int64)
    _, cluster, counts = np.unique(np.ravel_multi_index(cubes.T, cubes.max(0) + 1), False, True, True)
    means = np.column_stack([np.bincount(cluster, column) for column in vertices.T]) / counts[:, None]
    merged = cluster[faces]
    merged = merged[(merged != np.roll(merged, 1, axis=1)).all(1)]
    merged = merged[np.unique(np.sort(merged), axis=0, return_index=True)[1]]
    used, renumbered = np.unique(merged, return_inverse=True)
    return means[used], renumbered.reshape(-1, 3)


def _within(mesh: Mesh, most_rows: int) -> Mesh:
    """The mesh on the finest grid that leaves it no more than `most_rows` vertices and faces."""
    cube_mm = _FINEST_SHARE * float(np.ptp(mesh[0], axis=0).max())
    while sum(map(len, mesh)) > most_rows:
        mesh = clustered(*mesh, cube_mm)
        cube_mm *= _COARSER
    return mesh


def simplified(meshes: Sequence[Mesh], most_rows: int) -> list[Mesh]:
    """The meshes with `most_rows` vertices and faces in all. Small ones stay whole, and the rest share equally."""
    result = list(meshes)
    order = sorted(range(len(meshes)), key=lambda index: sum(map(len, meshes[index])))
    for done, index in enumerate(order):
        result[index] = _within(meshes[index], most_rows // (len(meshes) - done))
        most_rows -= sum(map(len, result[index]))
    return result


def as_parts(solids: Sequence[tuple[Solid, dict[str, Any]]], most_rows: int = MOST_MESH_ROWS) -> list[Part]:
    """The part of each solid, which comes with any further fields of `Part`."""
    surfaces = [solid.mesh for solid, _ in solids if solid.mesh is not None]
    meshes = iter(simplified([(np.array(each.vertices), np.array(each.faces)) for each in surfaces], most_rows))
    parts = []
    for solid, fields in solids:
        if solid.mesh is not None:
            vertices, faces = next(meshes)
            fields = fields | {"vertices": packed(vertices), "faces": packed(faces)}
        matrix = plain(solid.T_parent_solid * [*solid.half_size_mm, 1])
        parts.append(Part(shape=solid.shape, matrix=matrix, colour=solid.colour, **fields))
    return parts
