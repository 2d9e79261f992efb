"""Makes the manual's pictures. `python -m tests.manual.pictures frames reports` makes only those kinds."""

import sys
from contextlib import chdir
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from PIL import Image

from experiments import simulate
from experiments.commands.board import board_drawing
from scenes import load_scene, prepare
from scenes.parts.assembly import parts_of
from sim.bullet.picture import Viewpoint
from solvers.arms.urdf import MM_PER_M
from solvers.geometry.transforms import apply
from tests.manual.tutorials import DOCS, TUTORIALS, follow
from tests.support.browser import opened

SIZE = (720, 640)
AXES = {"x": "#d62728", "y": "#1a9641", "z": "#1f5fd6"}
HALO = [withStroke(linewidth=3, foreground="white")]
TARGETS = {
    "A sphere": "arm-sphere",
    "Certified spheres": "arm-spheres",
    "Straight edges": "arm-edges",
    "A plane": "arm-plane",
    "A spike, and a tool's tip": "touch-tcp",
    "A ball and a cube": "prp-tracker",
}
BOARDS = {
    "chessboard": ("arm-handeye", {}),
    "chessboard, coded (a corner)": ("arm-board", {}),
    "charuco": ("arm-handeye", {"target.kind": "charuco"}),
    "circles": ("arm-handeye", {"target.kind": "circles"}),
    "aruco": ("arm-handeye", {"target.kind": "aruco", "marker_mm": 80}),
    "apriltag": ("arm-handeye", {"target.kind": "apriltag", "marker_mm": 80}),
}
# The picture, the report that it shows, and the element that it shows.
SHOTS = [
    ("report-sweep", "profiler/prediction", "body"),
    ("report-budget", "profiler/limits", "body"),
    ("report-profiler", "profiler/result", "body"),
    ("report-camera", "camera/prediction", "body"),
    ("report-tool-tip", "tool-tip/result", "body"),
    ("report-arm", "arm/result", "body"),
    ("cell-view", "profiler/prediction", "#cell-view, figure.viewer"),
    ("what-if", "profiler/limits", "#what-if"),
]


def save(name, png):
    """Store a picture with a palette, which makes it a third of the size."""
    picture = Image.open(BytesIO(png)).convert("RGB")
    palette = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    palette.save(DOCS / "pictures" / f"{name}.png", optimize=True)


def save_figure(name, figure):
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    save(name, buffer.getvalue())


def panels(titles, rows, size_inches):
    figure = Figure(size_inches, layout="compressed")
    axes = figure.subplots(rows, len(titles) // rows, squeeze=False).ravel()
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title)
        panel.set_axis_off()
    return figure, axes


class Still:
    """A built-in cell at its first pose: the poses of its frames in the base frame, and pictures of it."""

    def __init__(self, scene, values=None):
        self.layout = prepare(load_scene(scene, values)).layout
        self.procedure = parts_of(self.layout.rules.scene).procedure
        rig, joints = self.layout.rig, self.layout.plan.joints[0]
        flange = rig.robot.flange(joints)
        standing = self.layout.static.T_base_fixed
        sensor, target = self.procedure.mounting.sensor_and_target(flange @ rig.T_flange_mounted, standing)
        self.frames = {"base": np.eye(4), "flange": flange, "sensor": sensor, "target": target}
        self.joints_mm = rig.robot.frames(joints)[:, :3, 3]

    def draw(self, panel, in_view_mm):
        """Draw it so that these points are in view. Returns a function from points of the base frame to pixels."""
        plan = self.layout.plan
        with self.layout.rig.world(plan.settings[0]) as world:
            world.furnish(self.layout.static.shown(plan.settings[0]))
            world.move(plan.joints[0])
            viewpoint = Viewpoint(world, in_view_mm)
            sight = self.procedure.sight(self.frames["sensor"], self.frames["target"])
            panel.imshow(viewpoint.picture(sight, SIZE, 2))
            view, projection = (np.reshape(each, (4, 4)).T for each in viewpoint._matrices(SIZE[0] / SIZE[1]))

        def to_pixels(p_base):
            x, y, _, w = projection @ view @ [*apply(self.layout.rig.T_cell_base, p_base) / MM_PER_M, 1]
            return np.array([1 + x / w, 1 - y / w]) * SIZE / 2

        return to_pixels

    def draw_whole(self, panel):
        origins = [self.frames[name][:3, 3] for name in ("base", "sensor", "target")]
        return self.draw(panel, np.vstack([self.joints_mm, *origins, self.layout.static.T_base_station[:3, 3]]))

    def draw_target(self, panel):
        solids = self.layout.static.station.solids[0]
        centres = apply(self.layout.static.T_base_station, np.array([each.T_parent_solid[:3, 3] for each in solids]))
        reach_mm = max(110, *(1.4 * each.half_size_mm.max() for each in solids))
        self.draw(panel, np.vstack([centres + reach_mm * axis for axis in (*np.eye(3), *-np.eye(3))]))


def _draw_frame(panel, to_pixels, name, T_base_frame, label_px):
    origin = to_pixels(T_base_frame[:3, 3])
    for (axis, colour), direction in zip(AXES.items(), np.eye(3), strict=True):
        tip = to_pixels(apply(T_base_frame, 90 * direction))
        arrow = {"arrowstyle": "-|>", "color": colour, "lw": 2, "shrinkA": 0, "shrinkB": 0, "path_effects": HALO}
        panel.annotate("", tip, origin, arrowprops=arrow)
        beyond = tip + 10 * (tip - origin) / np.hypot(*(tip - origin))
        panel.text(*beyond, axis, color=colour, ha="center", va="center", path_effects=HALO)
    box, leader = {"boxstyle": "round", "fc": "white", "ec": "0.4"}, {"arrowstyle": "-", "color": "0.2"}
    panel.annotate(name, origin, origin + label_px, ha="center", size=11, bbox=box, arrowprops=leader)


def frames():
    titles = ["Eye-in-hand: the answer is T_flange_sensor", "Eye-to-hand: the answer is T_base_sensor"]
    labels_px = {"base": (-110, -20), "flange": (130, -70), "sensor": (170, -10), "target": (190, 30)}
    figure, axes = panels(titles, 1, (11, 5.2))
    for panel, kind in zip(axes, ["hand", "fixed"], strict=True):
        still = Still(
            "arm-handeye", {"mounting.kind": kind, "mounting.xyz_mm": [0, 0, 220]}
        )  # long, to part the frames
        to_pixels = still.draw_whole(panel)
        for name, T_base_frame in still.frames.items():
            _draw_frame(panel, to_pixels, name, T_base_frame, labels_px[name])
    save_figure("frames", figure)


def targets():
    figure, axes = panels([f"{title} ({scene})" for title, scene in TARGETS.items()], 2, (10, 6.4))
    for panel, scene in zip(axes, TARGETS.values(), strict=True):
        Still(scene).draw_target(panel)
    save_figure("targets", figure)

    figure, axes = panels(list(BOARDS), 2, (9, 5))
    for panel, (scene, values) in zip(axes, BOARDS.values(), strict=True):
        sheet, buffer = board_drawing(parts_of(load_scene(scene, values)).target.board, ""), BytesIO()
        sheet.savefig(buffer, format="png", dpi=900 / sheet.get_figwidth())
        panel.imshow(Image.open(buffer))
        if scene == "arm-board":  # a corner of it, to show the code
            panel.set(xlim=(0, 300), ylim=(230, 0))
    save_figure("boards", figure)


def _plot_profiles(panel, recording):
    panel.plot(recording.profiles.x_mm[0, 0], recording.profiles.z_mm[0, 0], ".", ms=2)
    panel.set(title="One profile, with its stray returns", xlabel="x (mm)", ylabel="z (mm)")
    panel.set(xlim=(-120, 120), aspect="equal")


def _plot_corners(panel, recording):
    u_px, v_px = recording.corners[0, ..., 2:].T
    panel.plot(u_px, v_px, ".", ms=2, color="0.75")
    panel.plot(u_px[:, 0], v_px[:, 0], "o", ms=3)
    panel.set(title="The corners at one pose, and at all (grey)", xlabel="u (px)", ylabel="v (px)", aspect="equal")
    panel.invert_yaxis()


def _plot_touches(panel, recording):
    spike_mm = apply(recording.arm.T_base_flange[0], np.array([0, 0, 165.0]))
    for flange, tip in zip(recording.arm.T_base_flange[0, :, :3, 3], spike_mm, strict=True):
        panel.plot(*np.array([flange, tip])[:, 1:].T, "o-", color="C0", markevery=[0])
    panel.set(title="The flange (dots) swings about the tip", xlabel="y (mm)", ylabel="z (mm)", aspect="equal")


def _plot_points(panel, recording):
    panel.plot(*recording.points[0, :, :2].T, "o", ms=4)
    panel.set(title="The tracker's points, from above", xlabel="x (mm)", ylabel="y (mm)", aspect="equal")


def measurements():
    """For each tutorial, its cell beside what is measured in it."""
    cells = {
        "profiler": ("arm-sphere", _plot_profiles),
        "camera": ("arm-handeye", _plot_corners),
        "tool-tip": ("touch-tcp", _plot_touches),
        "arm": ("arm-tracker", _plot_points),
    }
    for name, (scene, plot) in cells.items():
        figure, (cell, data) = panels([f"The scene {scene}", ""], 1, (9, 4))
        Still(scene).draw_whole(cell)
        data.set_axis_on()
        plot(data, simulate(scene)[0])
        save_figure(f"cell-{name}", figure)


def shoot(name, report, selector):
    """Store the top of a report, or one of its elements. If it lacks that element, say so."""
    with opened(report, width=1100, height=790) as page:
        element = page.locator(selector).first
        if not element.count():
            print(f"{name}: {report} has no {selector}")
            return
        element.evaluate("element => element.scrollIntoView()")
        page.wait_for_timeout(1500)  # a 3-D view is drawn once it is in sight
        save(name, (page if selector == "body" else element).screenshot())


def reports():
    """The reports that the tutorials write."""
    with TemporaryDirectory() as folder, chdir(folder):
        for page in TUTORIALS:
            Path(page.stem).mkdir()
            with chdir(page.stem):
                follow(page)
        for name, run, selector in SHOTS:
            shoot(name, f"{run}/report.html", selector)


if __name__ == "__main__":
    makers = {maker.__name__: maker for maker in (frames, targets, measurements, reports)}
    for name in sys.argv[1:] or makers:
        makers[name]()
