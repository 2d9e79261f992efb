"""The 3-D view of a simulated cell: the arm at each pose, what it measures there, and the error over the workpiece."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from experiments.budgets.outcome import Budget
from experiments.commissioning.verdict import Accuracy
from experiments.reports.viewer.content import MOST_POSES, Arm, Focus, Pose, View, evenly, packed, plain
from experiments.reports.viewer.meshes import MOST_MESH_ROWS, as_parts
from experiments.reports.viewer.readings import readings_of
from experiments.wording import JOB_ERRORS
from scenes.cell import Cell
from scenes.planning.route import Waypoint
from scenes.planning.site import Layout
from scenes.viewing import points_in_view, sights_of, visuals_of
from sim.solids import Solid
from solvers.arrays import Floats, is_whole, unit
from solvers.geometry.transforms import apply, invert

_CLOSE_UP_MM = 90.0


@dataclass(frozen=True)
class PointErrors:
    """The error (samples,) that each workpiece point stays under in 95 % of the trials that `method` answered.

    `trials` counts all of them. In those that are `undetermined`, an open direction kept its nominal value.
    """

    p95_mm: Sequence[float]
    method: str
    trials: int
    failed: int
    undetermined: int

    @classmethod
    def of_budget(cls, budget: Budget) -> Self:
        shares = budget.shares
        return cls(shares.points_p95_mm, budget.method, shares.trials, shares.failed, shares.undetermined)

    @classmethod
    def of_accuracy(cls, accuracy: Accuracy, method: str) -> Self:
        failed = sum(accuracy.failures.values())
        return cls([row[3] for row in accuracy.map_mm], method, accuracy.trials, failed, accuracy.undetermined)

    def caption(self, cell: Cell) -> str:
        text = (
            "Coloured dots are the points at which the job is judged. Their colour is the error "
            f"{JOB_ERRORS[cell.scene.job.kind]}, with {self.method}, over {self.trials - self.failed} trials."
        )
        if self.failed:
            text += f" Another {self.failed} failed, and are left out."
        if self.undetermined:
            text += f" In {self.undetermined}, a direction was undetermined and kept its nominal value."
        return text


def _solids(layout: Layout) -> list[tuple[Solid, dict[str, Any]]]:
    """Each solid on its body of the arm or in the cell's frame, with the settings of the target that have it."""
    rig, settings = layout.rig, sorted(set(layout.plan.settings))
    bodies, visuals = visuals_of(layout)
    held = {solid: [setting] for setting, solids in enumerate(rig.held) for solid in solids if len(rig.held) > 1}
    solids: list[tuple[Solid, dict[str, Any]]] = []
    for index, body in enumerate(bodies):
        for solid in body.visuals or body.solids:
            if index == 0:
                solids.append((solid.placed(rig.T_cell_base), {}))
            else:
                solids.append((solid, {"body": index, "settings": held.get(solid)}))
    standing: dict[Solid, list[int]] = {}
    for setting in settings:
        for solid in layout.static.shown(setting):
            standing.setdefault(solid, []).append(setting)
    # The solids of one URDF link share their visuals.
    shown = {visual: own for solid, own in standing.items() for visual in visuals.get(solid) or [solid]}
    for solid, own in shown.items():
        solids.append((solid.placed(rig.T_cell_base), {"settings": None if own == settings else own}))
    return solids


def _sensor_poses(cell: Cell, seed: int, T_base_flange: Floats) -> Floats:
    """T_cell_sensor (poses, 4, 4) of the first trial, moved with its target to the nominal one that is drawn."""
    layout, mounting = cell.layout, cell.parts.mounting
    T_base_mounted = layout.rig.robot.flange(layout.plan.joints) @ layout.rig.T_flange_mounted
    _, T_base_nominal = mounting.sensor_and_target(T_base_mounted, layout.static.T_base_fixed)
    T_base_sensor, T_base_target = mounting.true_poses(cell.as_built(seed, [0]), T_base_flange)
    T_cell_sensor: Floats = layout.rig.T_cell_base @ T_base_nominal @ invert(T_base_target[0]) @ T_base_sensor[0]
    return T_cell_sensor


def _ways(waypoints: Sequence[Waypoint]) -> dict[int, list[list[float]]]:
    """For each pose, the joint values of the route from the pose before it."""
    ways, way = {}, []
    for point in waypoints:
        way.append(plain(point.joints))
        if point.kind == "pose":
            ways[point.pose], way = way, []
    return ways


def _foci(cell: Cell, rows: Sequence[int], measured: Floats, places: Floats) -> list[Focus]:
    T_cell_base = cell.layout.rig.T_cell_base
    in_view = apply(T_cell_base, points_in_view(cell.layout, rows))
    ahead = unit((in_view[-1] - T_cell_base[:3, 3]) * [1, 1, 0] + [1e-9, 0, 0])
    side = 0.75 * ahead + np.cross(ahead, [0, 0, 1]) + [0, 0, 0.6]
    foci = [Focus.on("Cell", np.vstack([in_view, places]), side, _CLOSE_UP_MM)]
    if cell.parts.mounting.is_fixed and cell.scene.task != "kinematics":  # such a sensor looks up
        side = side * [1, 1, -0.5]
    if len(measured):  # some rays go past the target
        foci.append(Focus.on("Close-up", np.quantile(measured, [0.1, 0.9], axis=0), side, _CLOSE_UP_MM))
    return foci


def cell_view(
    cell: Cell, seed: int = 0, errors: PointErrors | None = None, waypoints: Sequence[Waypoint] = (), share: float = 1.0
) -> View:
    """The view of the nominal cell in its own frame, with the measurements of the first trial of that `seed`.

    With `waypoints`, the arm plays along its route. The view takes this `share` of a page's meshes and points.
    """
    layout, robot, T_cell_base = cell.layout, cell.layout.rig.robot, cell.layout.rig.T_cell_base
    recording, truth = cell.unrendered().simulate(seed, [0])
    count = len(recording.ids)
    rows = evenly(count, MOST_POSES)
    readings, sights = readings_of(recording.at_poses(rows)), sights_of(layout)
    T_cell_sensor = _sensor_poses(cell, seed, truth.T_base_flange)
    ways = _ways(waypoints) if len(rows) == count else {}
    poses = [
        Pose(
            label=f"Pose {row + 1} of {count}",
            joints=plain(layout.plan.joints[row]),
            way=ways.get(row, []),
            setting=layout.plan.settings[row],
            sight=packed(apply(T_cell_base, sights[row])),
            **readings.fields(index, T_cell_sensor[row], share),
        )
        for index, row in enumerate(rows.tolist())
    ]
    caption = "The cell is drawn without its errors, and red dots are what the sensor measures in one trial."
    if len(rows) < count:
        caption += f" It shows {len(rows)} of the {count} poses."
    error_rows = np.zeros((0, 4))
    if errors is not None and len(errors.p95_mm) and np.isfinite(errors.p95_mm).all():
        error_rows = np.column_stack([apply(T_cell_base, truth.workpiece.p_base[0]), errors.p95_mm])
        caption += f" {errors.caption(cell)}"
    is_seen = is_whole(readings.p_sensor)
    measured = apply(T_cell_sensor[rows, None], readings.p_sensor)[is_seen]
    links = [T_cell_base @ robot.links[0], *robot.links[1:]]
    return View(
        name=cell.scene.name,
        caption=caption,
        parts=as_parts(_solids(layout), int(share * MOST_MESH_ROWS)),
        poses=poses,
        foci=_foci(cell, rows.tolist(), measured, error_rows[:, :3]),
        arm=Arm(links=[plain(link) for link in links], prismatic=robot.prismatic.tolist()),
        inset=readings.inset,
        first_pose=int(is_seen.any(1).argmax()),
        errors=packed(error_rows),
        scale_title="Error in 95 % of trials (mm)",
    )
