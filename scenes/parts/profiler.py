"""The laser profiler as a part of a cell, what its targets provide, and the taking of one profile at each pose."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import Field

from scenes.catalogue import ProfilerModel
from scenes.nominal.rig import Payload
from scenes.nominal.static import StaticGeometry, Station
from scenes.parts.base import Datum, Procedure, Sensor, Target
from scenes.planning.site import PlanningScene
from scenes.planning.views import FACING_DOWN, View
from scenes.scene import setting
from scenes.sections import ScannedTable, TargetTable
from scenes.truth import TrueCell
from sim.distortion import Distortion
from sim.errors.placement import PlacementErrors
from sim.errors.registry import disturb
from sim.profiler import Profiler, Returns, trace
from sim.solids import Solid
from solvers.arrays import Floats
from solvers.fitting.linear import in_laser_plane
from solvers.geometry.transforms import apply, apply_inverse, invert, transform
from solvers.recordings.recording import Profiles, Recording, SensorFacts, SensorTerms, TargetFacts

_RAYS_IN_CACHE = 160_000
_LEAST_POINTS = 20
_LEAST_SHARE_SEEN = 0.7

# Changes the faultless returns of the trials in the slice, before the profiler's errors act on them.
Reshape = Callable[[Returns, slice], None]


class ProfilerTable(Profiler):
    """The profiler's datasheet; a Gocator 2340 by default."""

    model: ProfilerModel | None = Field(None, examples=["gocator-2340"])
    """One from `calibench list`; it fills the keys above, and brings a target, noise and plan that suit its view."""
    fit: SensorTerms = ()
    """Its own errors that ml and ml-arm estimate too: ["scale", "shear"]."""


def _distortion(true: TrueCell) -> Distortion:
    return true.disturbed("distortion", Distortion.none(true.trials))


@dataclass(frozen=True)
class ProfilerSensor(Sensor):
    """A laser line profiler. When it is fixed, it looks up from the table at `target.position_mm`."""

    datasheet: ProfilerTable = setting("sensor")
    place: TargetTable = setting("target")

    noun = "profiler"
    tags = ("profiler", "guides")
    is_planar = True

    @property
    def payload_kg(self) -> float:
        return self.datasheet.payload_kg

    def payload(self) -> Payload:
        return Payload(self.datasheet.housing(), T_mounted_reported=self.datasheet.T_view_reported)

    def station(self) -> Station:
        table_depth_mm = self.datasheet.window_z_mm + self.datasheet.body_mm[2] + self.place.stand_height_mm
        station = Station.on_a_post(self.datasheet.housing(), table_depth_mm, transform(FACING_DOWN))
        return replace(station, T_fixed_reported=self.datasheet.T_view_reported)

    def from_view(self, p_view: Floats) -> Floats:
        """Points that are given from the middle of the view, in the frame in which the profiler reports."""
        return apply_inverse(self.datasheet.T_view_reported, p_view)

    def view_pose(self, T_base_sensor: Floats) -> Floats:
        """T_base_view, the middle of the view, from the pose of the frame in which the profiler reports."""
        return T_base_sensor @ invert(self.datasheet.T_view_reported)

    def spot_in_view(self, random: np.random.Generator, share: float, border_mm: float = 0.0) -> Floats:
        """A random point of the laser plane, within `share` of the view once a border is left all round."""
        across, along = random.uniform(-share, share, 2)
        z_mm = along * max(self.datasheet.range_mm / 2 - border_mm, 0.0)
        return np.array([across * max(self.datasheet.half_width_mm(z_mm) - border_mm, 0.0), 0.0, z_mm])

    def facts(self, errors: dict[str, float]) -> SensorFacts:
        """What a recording may say of the profiler, given the sizes of the error sources."""
        scale, shear = errors["sensor_scale_mm_per_m"], errors["sensor_shear_mrad"]
        return SensorFacts(fit=self.datasheet.fit, scale_tolerance_mm_per_m=scale, shear_tolerance_mrad=shear)

    def read_exactly(self, true: TrueCell, p_own: Floats) -> Floats:
        p_view = apply(self.datasheet.T_view_reported, np.broadcast_to(p_own, (true.trials, *p_own.shape[-2:])))
        x_mm, y_mm, z_mm = np.moveaxis(p_view, -1, 0).copy()
        distortion = _distortion(true)
        distortion.report(self.datasheet, x_mm, z_mm)
        return np.stack([x_mm, y_mm * distortion.scale[:, :1], z_mm], axis=-1)

    def scan(
        self, true: TrueCell, T_base_sensor: Floats, solids: Sequence[Solid], reshape: Reshape | None = None
    ) -> Profiles:
        """The noisy profiles from T_base_sensor (trials, poses, 4, 4), traced a few trials at a time."""
        shape = (*T_base_sensor.shape[:2], self.datasheet.points)
        profiles = Profiles(np.empty(shape), np.empty(shape), "towards")
        T_base_view, distortion = self.view_pose(T_base_sensor), _distortion(true)
        step = max(_RAYS_IN_CACHE // (shape[1] * shape[2]), 1)
        for rows in (slice(start, start + step) for start in range(0, true.trials, step)):
            returns = trace(self.datasheet, [solid.of_trials(rows) for solid in solids], T_base_view[rows])
            if reshape is not None:
                reshape(returns, rows)
            disturb("profiler", returns, true.scene.errors, replace(true.draws, trials=true.draws.trials[rows]))
            seen = returns.profiles(out=profiles[rows])
            distortion[rows].report(self.datasheet, seen.x_mm, seen.z_mm)
        return profiles


@dataclass(frozen=True)
class ProfilerTarget(Target):
    """Solids on a stand, for a profiler to scan. Their frame has its origin at the target's middle, and z away from
    the stand. The same stand holds them on the table or on the flange."""

    table: ScannedTable = setting("target")

    @abstractmethod
    def solids(self, placement: PlacementErrors) -> list[Solid]:
        """The target as it is really made, with any leading axes (trials, 1)."""

    @abstractmethod
    def stand(self) -> list[Solid]: ...

    @property
    def datum(self) -> Datum:
        return Datum("point", np.zeros((1, 3)))

    def settings(self) -> Floats:
        """(settings, 4, 4): the ways in which the target is set up on its stand."""
        return np.eye(4)[None]

    def facts(self, errors: dict[str, float]) -> TargetFacts:
        """What a recording may say of the target, given the sizes of the error sources."""
        return TargetFacts()

    def unevenness(self, true: TrueCell, T_base_view: Floats, T_base_target: Floats) -> Reshape | None:
        """The form error of its surface, which `solids` cannot hold."""
        return None

    @cached_property
    def nominal_solids(self) -> list[list[Solid]]:
        """The faultless solids for each setting, with no leading axes."""
        plain = [
            replace(
                solid, half_size_mm=solid.half_size_mm.reshape(3), T_parent_solid=solid.T_parent_solid.reshape(4, 4)
            )
            for solid in self.solids(PlacementErrors.none(1))
        ]
        return [[solid.placed(T) for solid in plain] for T in self.settings()]

    def station(self) -> Station:
        return Station(self.nominal_solids, self.stand(), self.table.stand_height_mm)

    def payload(self) -> Payload:
        """[mounting] places a frame whose z points at the flange, as a profiler's does."""
        post = replace(self.stand()[0], name=self.nominal_solids[0][0].name)
        return Payload(post, None, FACING_DOWN, transform(FACING_DOWN), self.nominal_solids)


@dataclass(frozen=True)
class ProfilerProcedure(Procedure):
    """One profile of the target at each pose."""

    sensor: ProfilerSensor
    target: ProfilerTarget

    @property
    def values_per_pose(self) -> int:
        return self.sensor.datasheet.points

    def sight(self, T_base_sensor: Floats, T_base_target: Floats) -> Floats:
        profiler = self.sensor.datasheet
        near, far = profiler.window_z_mm, -profiler.range_mm / 2
        corners = [(-1, near), (1, near), (1, far), (-1, far)]
        return apply(T_base_sensor, np.array([[x * max(profiler.half_width_mm(z), 1.0), 0, z] for x, z in corners]))

    def clutter(self, static: StaticGeometry, T_base_target: Floats) -> list[Solid]:
        """What the laser can hit besides the target. The table of a fixed profiler lies behind it."""
        table_top = [] if self.mounting.is_fixed else static.table[:1]
        return [*(solid.placed(T_base_target) for solid in self.target.stand()), *table_top, *static.fixtures]

    def solids_in_view(self, true: TrueCell, T_base_target: Floats) -> list[Solid]:
        """All that the laser can hit in the true cell, the target first."""
        T_base_set = self._as_set(true, T_base_target)
        target = [solid.placed(T_base_set) for solid in self.target.solids(true.placement)]
        return [*target, *self.clutter(true.layout.static, T_base_target)]

    def _as_set(self, true: TrueCell, T_base_target: Floats) -> Floats:
        settings = true.layout.plan.settings
        return T_base_target @ self.target.settings()[settings if any(settings) else [0]]

    def points_on_target(self, site: PlanningScene, joints: Floats, setting: int, *, alone: bool = False) -> Floats:
        """(k, 3): the nominal profile's points on the target; with `alone`, as if nothing else were in the cell."""
        T_base_sensor, T_base_target = self.mounting.nominal_poses(site, joints)
        target = [solid.placed(T_base_target) for solid in self.target.nominal_solids[setting]]
        solids = target if alone else [*target, *self.clutter(site.static, T_base_target)]
        returns = trace(self.sensor.datasheet, solids, T_base_sensor[None, None])
        profile = returns.profiles()
        is_on_target = np.isfinite(profile.z_mm) & (returns.solid < len(target))
        return in_laser_plane(np.stack([profile.x_mm, profile.z_mm], axis=-1)[is_on_target])

    def obstruction(self, site: PlanningScene, joints: Floats, view: View) -> str | None:
        unobstructed = self.points_on_target(site, joints, view.setting, alone=True)
        if len(unobstructed) < _LEAST_POINTS:
            return f"the target returns fewer than {_LEAST_POINTS} points"
        profiler, seen = self.sensor.datasheet, self.points_on_target(site, joints, view.setting)
        T_base_sensor, _ = self.mounting.nominal_poses(site, joints)
        eyes = apply(T_base_sensor, np.array([[0, 0, profiler.window_z_mm], profiler.receiver_mm]))
        # A fixture may shade a little of the target, but the arm and its tools are not rendered.
        is_shaded = len(seen) < _LEAST_SHARE_SEEN * len(unobstructed)
        spots = apply(T_base_sensor, unobstructed if is_shaded else seen[:: max(len(seen) // 12, 1)])
        occluders = (site.occluder(joints, eye, spots, with_fixtures=is_shaded) for eye in eyes)
        occluder = next(filter(None, occluders), "stand, the table or a fixture" if is_shaded else None)
        return occluder and f"the target is hidden by the {occluder}"

    def measure(self, true: TrueCell, recording: Recording, T_base_flange: Floats) -> Recording:
        T_base_sensor, T_base_target = self.mounting.true_poses(true, T_base_flange)
        T_base_sensor = np.broadcast_to(T_base_sensor, T_base_flange.shape)
        unevenness = self.target.unevenness(
            true, self.sensor.view_pose(T_base_sensor), self._as_set(true, T_base_target)
        )
        profiles = self.sensor.scan(true, T_base_sensor, self.solids_in_view(true, T_base_target), unevenness)
        errors = true.scene.errors
        return replace(recording, profiles=profiles, sensor=self.sensor.facts(errors), target=self.target.facts(errors))
