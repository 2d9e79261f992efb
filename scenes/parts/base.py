"""What a sensor, a target and a procedure must provide, and the mounting that puts the first two in their places.

Each is a frozen dataclass whose `setting` fields are the tables of the scene that it reads.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from scenes.nominal.rig import Payload, Rig
from scenes.nominal.static import Station
from scenes.planning.placement import place_station
from scenes.planning.site import PlanningScene, PoseRules
from scenes.planning.views import FACING_DOWN, Poses, View
from scenes.truth import TrueCell
from sim.bullet.world import World
from sim.errors.registry import ErrorSource
from solvers.arrays import Floats, per_trial
from solvers.fitting.parameters import FIXED_SENSOR, MOUNTING, Measurand
from solvers.geometry.transforms import apply, apply_inverse
from solvers.recordings.recording import Recording


@dataclass(frozen=True)
class Part:
    """A sensor or a target. It has a `payload` if it can ride on the flange, and a `station` if it can stand."""

    # The error sources that name one of these as their `part` become keys of the scene.
    tags: ClassVar[tuple[str, ...]] = ()

    def payload(self) -> Payload:
        raise NotImplementedError

    def station(self) -> Station:
        raise NotImplementedError

    def read_exactly(self, true: TrueCell, p_own: Floats) -> Floats:
        """(trials, points, 3): where this part, without its noise, takes these points of its own frame to be."""
        return per_trial(p_own, true.trials)


@dataclass(frozen=True)
class Sensor(Part):
    """The instrument that measures: a profiler, a camera, a stereo rig, a laser tracker or a tool's tip."""

    noun: ClassVar[str]
    fixed_measurand: ClassVar[Measurand] = FIXED_SENSOR
    # Whether it measures only in one plane, into which the arm must bring each point.
    is_planar: ClassVar[bool] = False

    @property
    def payload_kg(self) -> float:
        """The mass on the flange, unless the payload states its own."""
        return 0.0

    @property
    def is_rendered(self) -> bool:
        """Whether it gives images."""
        return False

    def spot_in_view(self, random: np.random.Generator, share: float) -> Floats:
        """A random point of the sensor's frame, within `share` of its view."""
        return np.zeros(3)

    def idle_sources(self, sources: Mapping[str, ErrorSource]) -> dict[str, str]:
        """The error sources that do nothing as the sensor is set, each with the setting that it needs."""
        return {}


# The corners of a square about a target's middle.
CORNERS = np.array([[1.0, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])


class Datum(NamedTuple):
    """The frame that a sensor can take from a target, by measuring `points_mm` (k, 3), given from its middle.

    Its `form` is "frame" if they fix all six coordinates, or else "point", "line" or "plane".
    """

    form: str
    points_mm: Floats


@dataclass(frozen=True)
class Target(Part):
    """The object that is measured."""

    @property
    def datum(self) -> Datum | None:
        return None

    @property
    def idle_sources(self) -> dict[str, str]:
        """Its error sources that do nothing as it is set, each with the setting that it needs."""
        return {}

    @property
    def T_middle_target(self) -> Floats:
        """The target's own frame, seen from its middle with z out of its face."""
        return np.eye(4)


@dataclass(frozen=True)
class Mounting:
    """Which of the two parts the arm carries: the sensor (eye-in-hand), or if `is_fixed`, the target (eye-to-hand).

    The frame of the carried part is called `mounted`, and that of the standing part `fixed`.
    """

    sensor: Sensor
    target: Target
    is_fixed: bool

    @property
    def carried(self) -> Part:
        return self.target if self.is_fixed else self.sensor

    @cached_property
    def payload(self) -> Payload:
        payload = self.carried.payload()
        return replace(payload, mass_kg=self.sensor.payload_kg) if payload.mass_kg is None else payload

    @cached_property
    def station(self) -> Station:
        return (self.sensor if self.is_fixed else self.target).station()

    def sensor_and_target(self, T_base_mounted: Floats, T_base_fixed: Floats) -> tuple[Floats, Floats]:
        """T_base_sensor and T_base_target."""
        return (T_base_fixed, T_base_mounted) if self.is_fixed else (T_base_mounted, T_base_fixed)

    def nominal_poses(self, site: PlanningScene, joints: Floats) -> tuple[Floats, Floats]:
        """T_base_sensor and T_base_target (4, 4) in the nominal cell."""
        return self.sensor_and_target(site.T_base_mounted(joints), site.static.T_base_fixed)

    def true_poses(self, true: TrueCell, T_base_flange: Floats) -> tuple[Floats, Floats]:
        """T_base_sensor and T_base_target in the true cell, as (trials, poses or 1, 4, 4)."""
        return self.sensor_and_target(T_base_flange @ true.T_flange_mounted[:, None], true.T_base_fixed[:, None])

    def view(
        self,
        p_middle: Floats,
        p_sensor: Floats,
        lean: Floats,
        feature: str = "",
        setting: int = 0,
        *,
        turn: Floats | None = None,
    ) -> View:
        """The view in which the point `p_middle`, given from the target's middle, appears at `p_sensor`.

        The sensor faces the target squarely, or the frame on it that `turn` gives. Then the carried part is turned by
        `lean`.
        """
        turn = np.eye(3) if turn is None else turn
        if not self.is_fixed:
            return View(p_middle, p_sensor, turn @ lean, feature, setting)
        p_station = apply(self.station.T_station_fixed, p_sensor)
        p_mounted = apply_inverse(self.target.T_middle_target, p_middle)
        # A fixed sensor looks up, so the target faces down.
        return View(p_station, p_mounted, lean @ FACING_DOWN @ turn.T @ FACING_DOWN, feature, setting)

    def seen_points(self, view: View) -> tuple[Floats, Floats]:
        """The `p_middle` and `p_sensor` of which a view was made."""
        if not self.is_fixed:
            return view.p_station, view.p_mounted
        p_sensor = apply_inverse(self.station.T_station_fixed, view.p_station)
        return apply(self.target.T_middle_target, view.p_mounted), p_sensor


@dataclass(frozen=True)
class Procedure(PoseRules):
    """How one sensor measures one target: the rules for the poses, and the recording that they give."""

    sensor: Sensor
    target: Target
    mounting: Mounting

    tags: ClassVar[tuple[str, ...]] = ()

    @property
    def station(self) -> Station:
        return self.mounting.station

    @property
    def measurand(self) -> Measurand:
        return self.sensor.fixed_measurand if self.mounting.is_fixed else MOUNTING

    @property
    def values_per_pose(self) -> int:
        """About how many numbers it takes to simulate one pose's measurement."""
        return 1

    def working_point(self, random: np.random.Generator, share: float) -> Floats:
        if self.mounting.is_fixed:
            return apply_inverse(self.target.T_middle_target, np.zeros(3))
        return self.sensor.spot_in_view(random, share)

    def place(self, rig: Rig, world: World) -> PlanningScene:
        """The planning scene, with the station at its place in the cell. Raises Infeasible."""
        return place_station(self, rig, world)

    def region_poses(self, site: PlanningScene) -> list[Poses]:
        """Fresh poses within the calibrated region, if the job goes beyond it."""
        return []

    def sight(self, T_base_sensor: Floats, T_base_target: Floats) -> Floats:
        """(k, 3): a fan of triangles about its first point, which shows the beam or the view in pictures."""
        return np.zeros((0, 3))

    def execute(self, true: TrueCell) -> tuple[Floats, Floats]:
        """The joint values at which the plan's measurements are made, and the true T_base_flange there."""
        return true.layout.plan.joints, true.arm(true.layout.plan_program).flange()

    @abstractmethod
    def measure(self, true: TrueCell, recording: Recording, T_base_flange: Floats) -> Recording:
        """`recording`, which holds the controller's poses, with the measurements made at the true ones."""

    def record(self, true: TrueCell) -> tuple[Recording, Floats]:
        """The recording of the plan, and where the flange really was, as (trials, poses, 4, 4)."""
        plan, (joints, T_base_flange) = true.layout.plan, self.execute(true)
        mounting = "fixed" if self.measurand.is_fixed else "hand"
        arm = true.reported(true.stamped(joints))
        poses = Recording(self.scene.task, plan.ids, arm, features=plan.features, mounting=mounting)
        return self.measure(true, poses, T_base_flange), T_base_flange
