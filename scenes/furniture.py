"""The fixed solids of a cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from scenes.scene import Scene
from scenes.sections import Fixture
from sim.errors.placement import Departures
from sim.solids import GREY, SENSOR_COLOUR, Solid, block, load_mesh
from solvers.arrays import Floats
from solvers.geometry.conventions import MM_PER_UNIT
from solvers.geometry.transforms import apply, from_xyz_rpy, invert, nudge

_TABLE_HALF_MM, _TABLE_THICKNESS_MM = 220.0, 25.0
_COLOURS = {"fixture": (0.45, 0.62, 0.5), "workpiece": (0.66, 0.6, 0.78), "tool": GREY, "sensor": SENSOR_COLOUR}


def fixture_solid(fixture: Fixture) -> Solid:
    name = fixture.name or fixture.kind
    T, colour = from_xyz_rpy(fixture.position_mm, np.radians(fixture.rpy_deg)), _COLOURS[fixture.kind]
    if fixture.file is not None:
        mesh = load_mesh(Path(fixture.file), MM_PER_UNIT[fixture.length_unit or "mm"], "length_unit")
        return Solid(name, "mesh", np.ones(3), T, colour, mesh)
    if fixture.size_mm is not None:
        return Solid(name, "box", np.array(fixture.size_mm) / 2, T, colour)
    radius = fixture.radius_mm or 0.0
    if fixture.length_mm is None:
        return Solid(name, "sphere", np.full(3, radius), T, colour)
    return Solid(name, "cylinder", np.array([radius, radius, fixture.length_mm / 2]), T, colour)


def cell_solids(scene: Scene, kind: str | None = None) -> list[Solid]:
    """In the base frame: the fixtures of one kind, or all that stand in the cell while it is calibrated."""
    chosen = (f for f in scene.fixtures if (f.kind == kind if kind else f.present and not f.is_on_flange))
    return [fixture_solid(fixture).placed(invert(scene.robot.T_cell_base)) for fixture in chosen]


def target_frame(scene: Scene, position_mm: Floats) -> Floats:
    """T_base_target for a position in the cell's frame: z up, and x pointing away from the robot."""
    away = position_mm - scene.robot.base_xyz_mm
    return invert(scene.robot.T_cell_base) @ from_xyz_rpy(position_mm, [0, 0, np.arctan2(away[1], away[0])])


@dataclass(frozen=True, eq=False)
class Furniture:
    """The target on its stand and table, the floor and the fixtures, in the base frame."""

    scene: Scene
    T_base_target: Floats
    fixtures: list[Solid]

    @property
    def position_mm(self) -> Floats:
        """Of the target, in the cell's frame."""
        return apply(self.scene.robot.T_cell_base, self.T_base_target[:3, 3])

    @property
    def T_base_fixed(self) -> Floats:
        return self.T_base_target @ self.scene.T_target_fixed

    def in_view(self, departures: Departures, settings: Sequence[int]) -> tuple[list[Solid], list[Solid]]:
        """What a laser can hit: the target's solids, and all others. `settings` has one entry, or one for each
        pose. Leading axes are (trials, that many)."""
        T_base_target = nudge(self.T_base_target, departures.target)[:, None]
        as_set = T_base_target @ self.scene.target_settings()[list(settings if any(settings) else [0])]
        target = [solid.placed(as_set) for solid in self.scene.target_solids(departures)]
        stand = [solid.placed(T_base_target) for solid in self.scene.stand_solids()]
        return target, [*stand, *self._table[:-2], *self.fixtures]

    @property
    def floor_mm(self) -> float:
        """Its height in the cell's frame: 0, unless the target's table reaches lower."""
        return min(0.0, float(self.position_mm[2]) - self.scene.table_depth_mm - _TABLE_THICKNESS_MM - 1.0)

    @cached_property
    def _table(self) -> list[Solid]:
        """Its top and its foot, if there is one, and the floor."""
        top, floor = -self.scene.table_depth_mm, self.floor_mm - self.position_mm[2]
        under, half = top - _TABLE_THICKNESS_MM, _TABLE_HALF_MM
        span = max(float(np.hypot(*(self.position_mm - self.scene.robot.base_xyz_mm)[:2])), 500.0)
        solids = [
            block("table", np.array([-half, -half, under]), np.array([half, half, top]), (0.78, 0.72, 0.62)),
            block("table", np.array([-half / 2, -half / 2, floor]), np.array([half / 2, half / 2, under])),
            block(
                "floor",
                np.array([-1.45 * span, -0.55 * span, floor - 10]),
                np.array([half + 60, 0.55 * span, floor]),
                (0.9, 0.91, 0.93),
            ),
        ]
        return [solid.placed(self.T_base_target) for solid in solids[0 if self.scene.target.table else 2 :]]

    def as_lit(self, setting: int) -> tuple[list[Solid], list[Solid]]:
        """As `in_view`, on the drawing."""
        return self._lit[setting]

    @cached_property
    def _lit(self) -> list[tuple[list[Solid], list[Solid]]]:
        return [self.in_view(Departures.none(1), [index]) for index in range(len(self.scene.target_settings()))]

    def as_drawn(self, setting: int = 0) -> list[Solid]:
        """Every solid, with no leading axes; the same objects on each call."""
        return self._by_setting[setting]

    @cached_property
    def _by_setting(self) -> list[list[Solid]]:
        def plain(solid: Solid) -> Solid:
            half, T = solid.half_size_mm.reshape(3), solid.T_parent_solid.reshape(4, 4)
            return replace(solid, half_size_mm=half, T_parent_solid=T)

        others = [*map(plain, self._lit[0][1]), *self._table[-2:]]
        return [[*map(plain, target), *others] for target, _ in self._lit]
