"""A whole sphere trial, against the loop that one would write with PyBullet's rays and SciPy's fits.

The loop is given the true poses ready made, a scene of the sphere alone, and the drawing to start from.
"""

from typing import Any

import numpy as np
from scipy.optimize import least_squares

from experiments.benchmarks.timing import Race, rms, timed
from experiments.trials import run_chunk
from scenes.cell import Cell, prepare
from scenes.kinds.sphere import SphereScene
from scenes.loading import load_scene
from sim.bullet.client import Client
from sim.randomness import Draws
from solvers.arrays import Floats, norm
from solvers.geometry.transforms import apply, nudge

_ERRORS = ("link_length_mm", "link_angle_deg", "range_noise_mm")


def _circle(x: Floats, z: Floats) -> Floats:
    a, b, c = np.linalg.lstsq(np.column_stack([2 * x, 2 * z, np.ones_like(x)]), x * x + z * z)[0]
    start = [a, b, np.sqrt(c + a * a + b * b)]

    def off(circle: Floats) -> Floats:
        distances: Floats = np.hypot(x - circle[0], z - circle[1]) - circle[2]
        return distances

    return least_squares(off, start, method="lm").x


def _looped_trial(cell: Cell, client: Any, T_base_sensor: Floats, random: np.random.Generator) -> Floats:
    scene, layout, centres = cell.scene, cell.layout, []
    assert isinstance(scene, SphereScene)
    emitter, directions = scene.sensor.emitter_mm, scene.sensor.ray_directions().T
    length_mm = 2 * float(emitter[2])
    for T, view in zip(T_base_sensor, layout.plan.views, strict=True):
        hits = client.rayTestBatch(
            [apply(T, emitter).tolist()] * len(directions), apply(T, emitter + length_mm * directions).tolist()
        )
        shares = np.array([hit[2] for hit in hits])
        ranges = length_mm * shares[shares < 1] + random.normal(0, scene.errors["range_noise_mm"], (shares < 1).sum())
        x, z, radius = _circle(*(emitter + ranges[:, None] * directions[shares < 1])[:, ::2].T)
        centres.append([x, np.copysign(np.sqrt(max(scene.target.radius_mm**2 - radius**2, 0)), view.p_sensor[1]), z])
    drawn, flanges = layout.rig.T_flange_mounted, layout.rig.robot.flange(layout.plan.joints)

    def scatter(step: Floats) -> Floats:
        points = apply(flanges @ nudge(drawn, step), np.array(centres))
        offsets: Floats = (points - points.mean(0)).ravel()
        return offsets

    return nudge(drawn, least_squares(scatter, np.zeros(6), method="lm").x)


def sphere_races(trials: int) -> list[Race]:
    """The loop runs a tenth as many trials; both errors are over those."""
    cell, few = prepare(load_scene("arm-sphere", errors=_ERRORS)), max(trials // 10, 1)
    truth, client = cell.simulate(0, range(few))[1], Client()
    scene = cell.scene
    assert isinstance(scene, SphereScene)
    # In millimetres, where PyBullet's rays are good to 0.001 mm.
    shape = client.createCollisionShape(client.GEOM_SPHERE, radius=scene.target.radius_mm)
    client.createMultiBody(0, shape, basePosition=cell.layout.furniture.T_base_target[:3, 3].tolist())
    sensors = truth.T_base_flange @ truth.T_flange_mounted[:, None]
    (own_ms, scores), (loop_ms, answers), (noise_ms, _) = timed(
        [
            lambda: run_chunk(cell, {"ml": None}, 0, range(trials))["ml"],
            lambda: np.array([_looped_trial(cell, client, T, np.random.default_rng(0)) for T in sensors]),
            lambda: Draws(0, range(trials)).normal(scene.plan.poses, scene.sensor.points),
        ]
    )
    client.close()
    own = "A whole arm-sphere trial", "position", own_ms / trials, rms(scores.translation_mm[:few])
    error_mm = rms(norm((answers - truth.answer)[:, :3, 3]))
    return [
        Race(own[0], "PyBullet and SciPy in a loop", *own[1:], loop_ms / few, error_mm, 30.0),
        Race(own[0], "drawing its noise alone", *own[1:], noise_ms / trials, None, None),
    ]
