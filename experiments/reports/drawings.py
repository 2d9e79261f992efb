"""Dimensioned drawings of the nominal cell and of its parts, in orthographic views to one scale."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from experiments import plots
from experiments.reports.nominal_cell import Assembly, NominalCell
from sim.solids import Solid
from solvers.arrays import Floats
from solvers.geometry.transforms import apply, invert

_INK, _ARM, _HOLDER, _PART, _BEAM = "#111827", "#e5e7eb", "#c4c9d1", "#7db8ee", "#dc2626"
_AXIS_COLOURS = ("#b91c1c", "#15803d", "#1d4ed8")
# Dimension lines lie this share of a drawing's size apart.
_GAP = 0.095
# A shorter length is taken for zero, and gets no dimension.
_LEAST_MM = 0.05
_X, _Y, _Z = np.eye(3)


def millimetres(length: float) -> str:
    """Format a length to a tenth of a millimetre."""
    return f"{length:z.1f}".removesuffix(".0")


@dataclass
class _View:
    """One orthographic view. `axes` (2, 3) are the signed axes of the frame that point right and up on the page.

    `span` (2, 3) bounds the whole subject. Dimension lines are stacked outside it, and `lanes` counts those on each
    side, by the page's axis along which they run and by whether they lie on the far side.
    """

    panel: Axes
    axes: Floats
    span: Floats
    lanes: dict[tuple[int, bool], int] = field(default_factory=dict)

    @property
    def gap_mm(self) -> float:
        return _GAP * float(np.ptp(self.span, axis=0).max())

    @property
    def letters(self) -> list[str]:
        return ["xyz"[index] for index in np.abs(self.axes).argmax(1)]

    def outline(self, points: Floats, colour: str, alpha: float = 1.0) -> None:
        """Fill the convex outline of points (k, 3)."""
        if len(points):
            flat = points @ self.axes.T
            # Joggling lets a flat shape be seen edge on.
            hull = flat[ConvexHull(flat, qhull_options="QJ").vertices]
            edge = colour if colour == _BEAM else "#4b5563"
            self.panel.fill(*hull.T, facecolor=colour, edgecolor=edge, linewidth=0.6, alpha=alpha)

    def solids(self, solids: Iterable[Solid], colour: str, alpha: float = 1.0) -> None:
        """Draw the solids, the farthest first."""
        towards_eye = np.cross(*self.axes)
        for solid in sorted(solids, key=lambda solid: float(solid.bounds_mm.mean(0) @ towards_eye)):
            self.outline(np.array(solid.surface().vertices), colour, alpha)

    def assembly(self, assembly: Assembly, T: Floats) -> None:
        self.solids((solid.placed(T) for solid in assembly.holders), _HOLDER)
        self.solids((solid.placed(T) for solid in assembly.settings[0]), _PART)
        self.outline(apply(T, assembly.beam), _BEAM, 0.2)

    def label(self, at: Floats, text: str, side: Floats, rotation: int = 0) -> None:
        """Write beside a point of the page, towards the unit vector `side`."""
        style: dict[str, Any] = {"color": _INK, "size": 10, "ha": "center", "va": "center", "parse_math": False}
        style["bbox"] = {"facecolor": "white", "edgecolor": "none", "pad": 0.3}
        self.panel.annotate(text, tuple(at), tuple(9 * side), textcoords="offset points", rotation=rotation, **style)

    def mark(self, point: Floats) -> None:
        self.panel.plot(*(self.axes @ point)[:, None], "+", color=_INK, markersize=9, zorder=4)

    def frame(self, T: Floats) -> None:
        """Draw a frame's origin, and those of its axes that are not seen end on."""
        origin = self.axes @ T[:3, 3]
        for letter, colour, axis in zip("xyz", _AXIS_COLOURS, (self.axes @ T[:3, :3]).T, strict=True):
            if np.hypot(*axis) > 0.4:
                step = self.gap_mm * axis
                self.panel.plot(*np.array([origin, origin + step]).T, color=colour, linewidth=1.4)
                x, y = origin + 1.3 * step
                self.panel.text(x, y, letter, color=colour, size=10, ha="center", va="center")
                self.panel.update_datalim([origin + 1.5 * step])
        self.mark(T[:3, 3])

    def dimension(self, start: Floats, end: Floats, along: int, text: str = "{}", *, is_far: bool = False) -> None:
        """Dimension two points along the page's axis `along`: below or left of the subject, or on the far side."""
        ends, across = np.array([start, end]) @ self.axes.T, 1 - along
        length_mm = abs(ends[1, along] - ends[0, along])
        if length_mm < _LEAST_MM and "{}" in text:  # a coordinate of zero is still stated
            return
        lane = self.lanes[along, is_far] = self.lanes.get((along, is_far), 0) + 1
        edges, outwards = (self.span @ self.axes.T)[:, across], self.gap_mm * (1 if is_far else -1)
        line = ends.copy()
        line[:, across] = (edges.max() if is_far else edges.min()) + lane * outwards
        for extension in zip(ends, line, strict=True):
            self.panel.plot(*np.array(extension).T, color="#6b7280", linewidth=0.5)
        arrows = {"arrowstyle": "<|-|>", "color": _INK, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0}
        if length_mm < self.gap_mm / 2:  # there is no room for arrowheads
            arrows["arrowstyle"] = "|-|,widthA=0.2,widthB=0.2"
        self.panel.annotate("", tuple(line[0]), tuple(line[1]), arrowprops=arrows)
        beside = np.eye(2)[across] * outwards
        self.label(line.mean(0), text.format(millimetres(length_mm)), np.sign(beside), 90 * along)
        self.panel.update_datalim(line + beside)

    def coordinate(self, point: Floats, along: int, name: str = "") -> None:
        """Dimension a point from the origin, with its signed coordinate."""
        value = millimetres(np.abs(self.axes[along]) @ point)
        self.dimension(np.zeros(3), point, along, f"{name} {self.letters[along]} = {value}".strip())


def _span(solids: Iterable[Solid], *points: Floats) -> Floats:
    every = np.vstack([*(solid.bounds_mm for solid in solids), *points])
    return np.array([every.min(0), every.max(0)])


def _views(axes: dict[str, Sequence[Floats]], span: Floats) -> tuple[Figure, list[_View]]:
    figure, panels = plots.panels(len(axes))
    for panel, title in zip(panels, axes, strict=True):
        plots.name_axes(panel, title, "")
        panel.set_axis_off()
    return figure, [_View(panel, np.array(pair), span) for panel, pair in zip(panels, axes.values(), strict=True)]


def _to_one_scale(figure: Figure, views: list[_View], most_inches: float = 3.8) -> Figure:
    """Give all views a window of one size, and the figure the height that this takes."""
    boxes = [view.panel.dataLim for view in views]
    size = 1.03 * np.max([box.size for box in boxes], axis=0)
    for view, box in zip(views, boxes, strict=True):
        middle = box.get_points().mean(0)
        x_limits, y_limits = np.array([middle - size / 2, middle + size / 2]).T
        view.panel.set(xlim=x_limits, ylim=y_limits, aspect="equal")
    figure.set_figheight(0.4 + np.clip(figure.get_figwidth() / len(views) * size[1] / size[0], 2.0, most_inches))
    return figure


def cell_drawing(cell: NominalCell) -> Figure:
    """A plan and a side elevation, dimensioned from the base. Up is up on the page, however the robot is mounted."""
    upwards, place = cell.T_cell_base[2, :3], cell.standing.T_parent_place[:3, 3]
    vertical = np.abs(upwards).argmax()
    up = np.eye(3)[vertical] * np.sign(upwards[vertical])
    right = np.eye(3)[np.where(up, -1, np.abs(place)).argmax()]
    under_base, under_place = (point - cell.height_mm(point) * upwards for point in (np.zeros(3), place))
    carried = [solid.placed(cell.T_base_tool) for solid in cell.carried.solids]
    solids = [*cell.arm, *carried, *cell.standing.solids, *cell.table, *cell.surroundings]
    span = _span(solids, under_base, under_place, place, cell.standing.beam)
    figure, views = _views({"Plan": (right, np.cross(up, right)), "Side elevation": (right, up)}, span)
    for view in views:
        view.solids(cell.surroundings, "#b7d3bf", 0.5)
        view.solids(cell.table, "#e6dcc8")
        view.solids(cell.arm, _ARM)
        view.solids(carried, _HOLDER)
        view.outline(apply(cell.T_base_tool, cell.carried.beam), _BEAM, 0.2)
        view.assembly(cell.standing, np.eye(4))
        view.frame(np.eye(4))
        view.mark(place)
        view.coordinate(place, 0)
    plan, side = views
    plan.coordinate(place, 1)
    top = cell.table_top_mm
    if top is not None:
        side.coordinate(top, 1, "table")
    side.coordinate(place, 1)
    # The floor is a level line, and heights above it are true lengths, only if the base is square to it.
    if np.allclose(up, upwards, atol=1e-6):
        side.panel.plot(span @ right, [under_base @ up] * 2, color=_INK, linewidth=1.6)
        if abs(cell.height_mm(np.zeros(3))) > _LEAST_MM:
            for name, point in {"base frame": np.zeros(3), "table": top}.items():
                if point is not None:
                    under = point - cell.height_mm(point) * upwards
                    side.dimension(under, point, 1, f"floor to {name} {{}}", is_far=True)
    return _to_one_scale(figure, views, 5.2)


def _overall_sizes(view: _View, solids: list[Solid]) -> None:
    """Dimension the part's width and height, above it and to its right."""
    low, high = np.sort(_span(solids) @ view.axes.T, axis=0)
    is_ball = [solid.shape for solid in solids] == ["sphere"]
    for along in (0,) if is_ball else (0, 1):
        start = np.where(np.arange(2) == along, low, high)
        view.dimension(start @ view.axes, high @ view.axes, along, "Ø{}" if is_ball else "{}", is_far=True)


def standing_drawing(cell: NominalCell) -> Figure:
    """The standing part on its stand, in the frame by which it is set up."""
    part = cell.standing
    T = invert(part.T_parent_place)
    own, solids = ([solid.placed(T) for solid in each] for each in (part.settings[0], part.solids))
    span = _span(solids, np.zeros(3), apply(T, part.beam))
    figure, views = _views({"Top": (_X, _Y), "Side": (_X, _Z), "End": (_Y, _Z)}, span)
    for view in views:
        view.assembly(part, T)
        view.frame(np.eye(4))
        view.lanes[0, True] = 1  # the axes' letters take the first
        _overall_sizes(view, own)
    _, side, end = views
    side.dimension(-cell.stand_height_mm * _Z, np.zeros(3), 1)
    # A sensor stands below the place at which it looks.
    end.dimension(min(_span(own)[1, 2], 0) * _Z, np.zeros(3), 1)
    return _to_one_scale(figure, views)


def carried_drawing(cell: NominalCell) -> Figure:
    """The carried part under the flange, with its origin dimensioned from the zero tool."""
    part = cell.carried
    origin = part.T_parent_own[:3, 3]
    span = _span(part.solids, np.zeros(3), origin, part.beam)
    figure, views = _views({"Along the zero tool's y": (_X, -_Z), "Along the zero tool's x": (_Y, -_Z)}, span)
    for view in views:
        view.assembly(part, np.eye(4))
        view.frame(np.eye(4))
        view.frame(part.T_parent_own)
        view.label(np.array([0, 0.3 * view.gap_mm]), "zero tool", np.array([0, 1]))
        view.panel.update_datalim([(0, 1.5 * view.gap_mm)])
        view.coordinate(origin, 0)
        view.coordinate(origin, 1)
    return _to_one_scale(figure, views)
