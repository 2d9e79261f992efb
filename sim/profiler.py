"""A laser line profiler: a fan of rays from the emitter, watched by a receiver beside it.

The frame of the view has its origin in the middle of the range, and z grows towards the sensor, as on a Gocator.
Points are reported in that frame, shifted to `origin_mm`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from sim.rays import cast
from sim.solids import SENSOR_COLOUR, Solid, block
from solvers.arrays import Floats, Ints
from solvers.compiled import compiled
from solvers.files.settings import Section
from solvers.geometry.transforms import transform
from solvers.recordings.recording import Profiles

# A solid casts a shadow if it is met within this share of the way from the receiver to a spot.
_SHORT_OF_SPOT = 1 - 1e-7


class Profiler(Section):
    """The profiler's datasheet; a Gocator 2340 by default."""

    points: Annotated[int, Field(ge=16, le=16384)] = 1280
    """Points in a profile."""
    clearance_mm: PositiveFloat = 190.0
    """From the window to the near end of the range."""
    range_mm: PositiveFloat = 210.0
    """Depth of the measuring range."""
    near_width_mm: PositiveFloat = 96.0
    """Width of the view at the near end."""
    far_width_mm: PositiveFloat = 194.0
    """Width of the view at the far end."""
    receiver_offset_mm: float = 130.0
    """From the laser plane to the receiver, along y; it sets the shadow."""
    max_incidence_deg: Annotated[float, Field(gt=0, le=90)] = 75.0
    """Steeper surfaces return nothing."""
    speckle_points: Annotated[float, Field(gt=0, le=1000)] = 4.0
    """The correlation length of speckle and of grazing noise: neighbours correlate by exp(-1 / this)."""
    origin_mm: tuple[float, float] = (0.0, 0.0)
    """The x and z of the origin of the reported points, seen from the middle of the view."""
    body_mm: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (49.0, 197.0, 75.0)
    """The housing along x, y and z, for collisions."""
    payload_kg: NonNegativeFloat = 2.0
    """The mass on the flange: the profiler's, or if that is fixed, the carried target's."""

    @model_validator(mode="after")
    def _fan_opens(self) -> Self:
        if self.far_width_mm <= self.near_width_mm:
            raise ValueError("far_width_mm must exceed near_width_mm, since the laser fans out from a point.")
        return self

    @property
    def window_z_mm(self) -> float:
        return self.range_mm / 2 + self.clearance_mm

    @property
    def emitter_mm(self) -> Floats:
        """The fan's apex, where the sides of the view meet."""
        return np.array([0, 0, self.range_mm * (0.5 + self.near_width_mm / (self.far_width_mm - self.near_width_mm))])

    @property
    def receiver_mm(self) -> Floats:
        return np.array([0, self.receiver_offset_mm, self.window_z_mm])

    @property
    def T_view_reported(self) -> Floats:
        return transform(t=np.array([self.origin_mm[0], 0.0, self.origin_mm[1]]))

    def half_width_mm(self, z_mm: float) -> float:
        return (self.near_width_mm + (self.far_width_mm - self.near_width_mm) * (0.5 - z_mm / self.range_mm)) / 2

    def ray_directions(self) -> Floats:
        """The rays' unit vectors (3, points), evenly spaced along x as a camera's columns are."""
        return _fan(self.points, self.half_width_mm(0.0), float(self.emitter_mm[2]))

    def housing(self) -> Solid:
        """The housing as a solid in the frame of the view."""
        centre = np.array([0, self.receiver_offset_mm / 2, self.window_z_mm + self.body_mm[2] / 2])
        return block("sensor", centre - np.array(self.body_mm) / 2, centre + np.array(self.body_mm) / 2, SENSOR_COLOUR)


@lru_cache(maxsize=8)
def _fan(points: int, half_width_mm: float, distance_mm: float) -> Floats:
    x = np.linspace(-half_width_mm, half_width_mm, points)
    directions: Floats = np.stack([x, np.zeros_like(x), np.full_like(x, -distance_mm)]) / np.hypot(x, distance_mm)
    return directions


@dataclass
class Returns:
    """What each ray brings back, as (trials, poses, points); error sources change it in place.

    `range_mm` is measured from the emitter and NaN for no return. `solid` is what the ray hit, or -1.
    """

    profiler: Profiler
    range_mm: Floats
    cos_incidence: Floats
    solid: Ints

    def profiles(self, out: Profiles | None = None) -> Profiles:
        """The returns as x and z from the middle of the view. A ray with no return has its x at mid-range.

        They are written into `out`, if that is given.
        """
        profiles = out or Profiles(np.empty_like(self.range_mm), np.empty_like(self.range_mm))
        profiler = self.profiler
        directions, emitter_z, half_range = profiler.ray_directions(), profiler.emitter_mm[2], profiler.range_mm / 2
        _to_points(self.range_mm, directions, emitter_z, half_range, profiles.x_mm, profiles.z_mm)
        return profiles


@compiled
def _to_points(range_mm: Floats, directions: Floats, emitter_z: float, half_range: float, x: Floats, z: Floats) -> None:
    dx, dz = directions[0], directions[2]
    to_middle = -emitter_z / dz
    for trial, pose in np.ndindex(range_mm.shape[:2]):
        ranges, x_row, z_row = range_mm[trial, pose], x[trial, pose], z[trial, pose]
        for i in range(len(ranges)):
            along, middle = ranges[i], to_middle[i]
            height = emitter_z + along * dz[i]
            in_range = abs(height) <= half_range
            x_row[i] = (along if in_range else middle) * dx[i]
            z_row[i] = height if in_range else np.nan


@compiled
def _light_spots(
    range_mm: Floats, facing: Floats, least_facing: float, directions: Floats, baseline: Floats, to_spot: Floats
) -> None:
    """Blank the ranges of steep surfaces, and fill in the vector from the receiver to each spot."""
    for fan in range(len(range_mm)):
        ranges, cosines = range_mm[fan], facing[fan]
        for i in range(len(ranges)):
            along = ranges[i]
            ranges[i] = along if cosines[i] > least_facing else np.nan
        for axis in range(3):
            row, direction, offset = to_spot[fan, axis], directions[axis], baseline[axis]
            for i in range(len(ranges)):
                row[i] = ranges[i] * direction[i] + offset


def trace(profiler: Profiler, solids: Sequence[Solid], T_base_view: Floats) -> Returns:
    """Trace the error-free returns from T_base_view (trials, poses, 4, 4), among solids in the base frame."""
    directions, emitter, receiver = profiler.ray_directions(), profiler.emitter_mm, profiler.receiver_mm
    hits = cast(solids, T_base_view, emitter, directions[None])
    range_mm, to_spot = hits.reach, np.empty((len(hits.reach), 3, profiler.points))
    least_facing = np.cos(np.radians(profiler.max_incidence_deg))
    _light_spots(range_mm, hits.facing, least_facing, directions, emitter - receiver, to_spot)
    if profiler.receiver_offset_mm:
        range_mm[cast(solids, T_base_view, receiver, to_spot, _SHORT_OF_SPOT).reach < _SHORT_OF_SPOT] = np.nan
    shape = (*T_base_view.shape[:2], profiler.points)
    return Returns(profiler, range_mm.reshape(shape), hits.facing.reshape(shape), hits.solid.reshape(shape))
