from dataclasses import replace

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from sim.bullet.client import Client
from sim.rays import cast
from sim.solids import Solid
from solvers.geometry.transforms import from_xyz_rpy, unit

T = from_xyz_rpy([5, -3, 10], [0.4, 0.7, 0.2])
ORIGIN = np.array([0.0, 0.0, 200.0])
DIRECTIONS = unit(np.random.default_rng(0).normal([0, 0, -1], [0.12, 0.12, 0], (600, 3)))
SOLIDS = {
    "sphere": Solid("s", "sphere", np.full(3, 25.0), T),
    "box": Solid("b", "box", np.array([30.0, 20, 10]), T),
    "cylinder": Solid("c", "cylinder", np.array([15.0, 15, 30]), T),
}


def fan(*solids):
    return cast(solids, np.eye(4)[None], ORIGIN, DIRECTIONS.T[None])


@pytest.mark.parametrize("shape", SOLIDS)
def test_exact_hits_agree_with_pybullet_in_a_world_of_millimetres(shape):
    solid, client = SOLIDS[shape], Client()
    half = solid.half_size_mm
    sizes = {"radius": half[0], "height": 2 * half[2], "halfExtents": half.tolist()}
    collider = client.createCollisionShape(getattr(client, f"GEOM_{shape.upper()}"), **sizes)
    client.createMultiBody(
        0, collider, basePosition=T[:3, 3].tolist(), baseOrientation=Rotation.from_matrix(T[:3, :3]).as_quat().tolist()
    )
    theirs = client.rayTestBatch([ORIGIN.tolist()] * len(DIRECTIONS), (ORIGIN + 400 * DIRECTIONS).tolist())
    client.close()
    hits, they_hit = fan(solid), np.array([hit[0] >= 0 for hit in theirs])
    square_on = np.isfinite(hits.reach[0]) & (hits.facing[0] > 0.3)
    assert (np.isfinite(hits.reach[0]) != they_hit).sum() <= 1
    assert square_on.sum() > 100
    assert hits.reach[0, square_on] == pytest.approx(400 * np.array([hit[2] for hit in theirs])[square_on], abs=0.01)
    facing = -np.einsum("ij,ij->i", np.array([hit[4] for hit in theirs]), DIRECTIONS)
    assert np.median(np.abs(hits.facing[0] - facing)[square_on]) < 0.01


def test_a_box_as_a_mesh_gives_the_same_hits_to_double_precision():
    box = SOLIDS["box"]
    exact, meshed = fan(box), fan(replace(box, shape="mesh", mesh=trimesh.creation.box(2 * box.half_size_mm)))
    assert meshed.reach == pytest.approx(exact.reach, abs=1e-9)
    assert meshed.facing == pytest.approx(exact.facing, abs=1e-9)


def test_the_nearest_solid_wins():
    reaches = np.array([fan(solid).reach[0] for solid in SOLIDS.values()])
    hits = fan(*SOLIDS.values())
    assert np.array_equal(hits.reach[0], reaches.min(0))
    assert np.array_equal(hits.solid[0], np.where(np.isfinite(reaches.min(0)), reaches.argmin(0), -1))
