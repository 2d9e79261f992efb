"""Looking at the cell: as a picture, or in PyBullet's window."""

import time
from collections.abc import Iterable
from io import BytesIO
from itertools import cycle

import numpy as np
from PIL import Image

from sim.bullet.world import World
from sim.solids import Solid
from solvers.arms.urdf import MM_PER_M
from solvers.arrays import Floats, norm, unit

_FIELD_DEG = 26.0
_OVERSAMPLING = 2


def _add_sheet(world: World, corners_mm: Floats, opacity: float) -> int:
    """A red fan of triangles, seen from both sides; with no corners, a speck."""
    corners_mm = corners_mm if len(corners_mm) else 1e-3 * np.eye(3)
    triangles = [(0, i, i + 1) for i in range(1, len(corners_mm) - 1)]
    indices = [index for triangle in triangles for index in (*triangle, *triangle[::-1])]
    shape = world.client.createVisualShape(
        world.client.GEOM_MESH,
        vertices=(corners_mm / MM_PER_M).tolist(),
        indices=indices,
        normals=[[0, 0, 1]] * len(corners_mm),
        rgbaColor=[1, 0.1, 0.1, opacity],
    )
    return int(world.client.createMultiBody(baseVisualShapeIndex=shape))


def _framing(points_mm: Floats) -> tuple[Floats, Floats]:
    """The eye and the point it looks at, in metres, so that all points are in view. The last is the target."""
    centre = (points_mm.min(0) + points_mm.max(0)) / 2
    ahead = unit(points_mm[-1] * [1, 1, 0] + [1e-6, 0, 0])
    towards_eye = unit(0.75 * ahead + np.cross(ahead, [0, 0, 1]) + [0, 0, 0.55])
    distance = 1.08 * norm(points_mm - centre).max() / np.tan(np.radians(_FIELD_DEG / 2))
    return (centre + distance * towards_eye) / MM_PER_M, centre / MM_PER_M


def render_png(world: World, fan_mm: Floats, in_view_mm: Floats, size: tuple[int, int] = (960, 640)) -> bytes:
    """The world as it stands, with a translucent fan, framed on the points `in_view_mm`."""
    eye, centre = _framing(in_view_mm)
    width, height = (side * _OVERSAMPLING for side in size)
    client, distance = world.client, float(norm(eye - centre))
    view = client.computeViewMatrix(eye.tolist(), centre.tolist(), [0, 0, 1])
    projection = client.computeProjectionMatrixFOV(_FIELD_DEG, width / height, distance / 10, distance * 10)

    def photograph() -> Floats:
        pixels = client.getCameraImage(
            width,
            height,
            view,
            projection,
            lightDirection=(unit(eye - centre) + np.array([0.2, 0.3, 0.9])).tolist(),
            lightAmbientCoeff=0.55,
            lightDiffuseCoeff=0.5,
            lightSpecularCoeff=0.05,
            renderer=client.ER_TINY_RENDERER,
        )[2]
        return np.asarray(pixels, dtype=np.float32).reshape(height, width, 4)[..., :3]

    # The software renderer knows no transparency, so pictures with and without the fan are blended.
    without_fan = photograph()
    sheet = _add_sheet(world, fan_mm, 1.0)
    blend = 0.55 * without_fan + 0.45 * photograph()
    client.removeBody(sheet)
    buffer = BytesIO()
    Image.fromarray(blend.astype(np.uint8)).resize(size, Image.Resampling.LANCZOS).save(buffer, "PNG", optimize=True)
    return buffer.getvalue()


def show_poses(
    world: World, poses: Iterable[tuple[Floats, Floats, list[Solid]]], in_view_mm: Floats, dwell_s: float = 0.8
) -> None:
    """Step through (joints, fan, fixed solids) in the window until the user closes it."""
    eye, centre = _framing(in_view_mm)
    client, offset = world.client, eye - centre
    yaw_deg = np.degrees(np.arctan2(offset[0], -offset[1]))
    try:
        client.configureDebugVisualizer(client.COV_ENABLE_GUI, 0)
        client.resetDebugVisualizerCamera(float(norm(offset)) / 3.5, yaw_deg, -25, centre.tolist())
        for joints, fan_mm, solids in cycle(poses):
            world.furnish(solids)
            world.move(joints)
            sheet = _add_sheet(world, fan_mm, 0.45)
            time.sleep(dwell_s)
            client.removeBody(sheet)
    except Exception:
        if client.isConnected():  # closing the window shows up as a failed call
            raise
