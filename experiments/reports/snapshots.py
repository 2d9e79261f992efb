"""Cell snapshots: pictures of the arm, and of what its sensor sees at one pose of the first trial."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from experiments import plots
from experiments.reports.page import embedded_figure, embedded_image
from experiments.sweeps.design import Design
from experiments.sweeps.outcome import CellSnapshot
from scenes.cell import Cell
from scenes.loading import built_in_scenes, load_scene
from scenes.parts.profiler import ProfilerSensor
from scenes.scene import Scene
from scenes.targets.board import ViewTheBoard
from scenes.targets.tool import ShowTheMarker
from scenes.viewing import cell_png
from sim.profiler import Profiler
from solvers.features.views import board_corners, marker_pixels
from solvers.methods.registry import TASKS

# The pose of a sample measurement, its image and its caption.
Sample = tuple[int, str | None, str]


def _profile(cell: Cell, profiler: Profiler, seed: int) -> Sample:
    """Plot the profile at the pose with the most points in view."""
    recording, _ = cell.simulate(seed, [0])
    if recording.profiles is None:
        return len(recording.ids) - 1, None, ""
    measurements = TASKS[recording.task].extract(recording)
    x_mm, z_mm = recording.profiles.x_mm[0], recording.profiles.z_mm[0]
    pose = int(np.argmax(np.isfinite(z_mm).sum(-1) * (1 + measurements.seen[0])))
    outline = measurements.outline(pose) if measurements.seen[0, pose] else None
    figure = plots.profile_figure(profiler, x_mm[pose], z_mm[pose], outline)
    caption = f"The profile at that pose, from {profiler.points} rays. The shaded area is the sensor's view."
    return pose, embedded_figure(figure), caption


def _photograph(cell: Cell, procedure: ViewTheBoard | ShowTheMarker, seed: int) -> Sample:
    """Render an image and run the detector on it, whatever the fidelity of the trials."""
    recording, truth = cell.with_settings(fidelity="points").simulate(seed, [0])
    shoot = procedure.shoot(cell.as_built(seed, [0]), truth.T_base_flange)
    pose = len(recording.ids) - 1
    images = [shoot.images(index, [pose]) for index in range(len(shoot.optics.cameras))]
    recording = replace(recording, corners=None, markers=None, images=images[0], second_images=images[-1])
    if isinstance(procedure, ShowTheMarker):
        found, what = marker_pixels(recording)[0, 0, :1], "The first camera's image at that pose, with the centre"
    else:
        found, what = board_corners(recording)[0, 0, :, 2:], "The image at that pose, with the corners"
    fidelity = procedure.sensor.fidelity
    remark = "" if fidelity == "images" else f" The trials themselves use {fidelity} with noise, not images."
    return pose, embedded_figure(plots.image_figure(images[0][0, 0], found)), f"{what} found in it.{remark}"


def snapshot_of(cell: Cell, seed: int, *, with_sample: bool = True) -> CellSnapshot:
    """Picture the cell, and `with_sample` one of its measurements."""
    sensor, procedure = cell.parts.sensor, cell.parts.procedure
    seen: Sample = (0, None, "")
    if with_sample and isinstance(sensor, ProfilerSensor):
        seen = _profile(cell, sensor.datasheet, seed)
    elif with_sample and isinstance(procedure, ViewTheBoard | ShowTheMarker):
        seen = _photograph(cell, procedure, seed)
    layout, picture = cell.layout, embedded_image(cell_png(cell.layout, seen[0]))
    return CellSnapshot(layout.rig.robot.name, len(layout.plan.joints), cell.arm_accuracy_mm, picture, *seen)


def description_of(scene: Scene) -> str:
    """Caption the cell with its description, unless that is a built-in scene's with the other mounting."""
    if scene.mounting.kind == "fixed":
        for built_in in map(load_scene, built_in_scenes()):
            if built_in.description == scene.description and built_in.mounting.kind != "fixed":
                return "The sensor stands in the cell, and the arm carries the target (eye-to-hand)"
    return scene.description


def snapshots_of(design: Design, cells: Sequence[Cell]) -> dict[int, CellSnapshot]:
    """Picture the cells that the run's report shows, by point."""
    if design.is_comparison:
        return {point: snapshot_of(cell, design.seed, with_sample=False) for point, cell in enumerate(cells)}
    return {design.reference: snapshot_of(cells[design.reference], design.seed)}
