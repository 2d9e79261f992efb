"""Errors of the tracker, of the operator's eye, and of timing."""

from dataclasses import dataclass

import numpy as np

from sim.errors.registry import error_source
from sim.randomness import Draws
from solvers.arrays import Floats, dot, norm, unit


@dataclass
class TrackerReadings:
    """A laser tracker's points (trials, readings, 3), in its own frame."""

    p_tracker: Floats

    def noise(self, draws: Draws, growth_per_m: float) -> tuple[Floats, Floats]:
        """Unit noise that grows with distance, as its parts along and across the beam."""
        growth = 1 + growth_per_m * norm(self.p_tracker)[..., None] / 1000
        noise = draws.fresh.normal(*self.p_tracker.shape[1:]) * growth
        along = unit(self.p_tracker) * dot(unit(self.p_tracker), noise)[..., None]
        return along, noise - along


@error_source("tracker", default=0.0075, part="tracker", is_noise=True)
def tracker_across_mm(readings: TrackerReadings, size: float, draws: Draws) -> None:
    """The tracker's noise across its beam, at no distance; it grows by 40 % of that a metre."""
    readings.p_tracker = readings.p_tracker + size * readings.noise(draws, 0.4)[1]


@error_source("tracker", default=0.005, part="tracker", is_noise=True)
def tracker_along_mm(readings: TrackerReadings, size: float, draws: Draws) -> None:
    """The tracker's noise along its beam, at no distance; it grows by 3 % of that a metre."""
    readings.p_tracker = readings.p_tracker + size * readings.noise(draws, 0.03)[0]


@error_source("tracker", default=0.005, most=10, part="reflector", is_noise=True)
def point_noise_mm(readings: TrackerReadings, size: float, draws: Draws) -> None:
    """Noise in each point along each axis, beyond the tracker's own: the reflector's centring, and vibration."""
    readings.p_tracker = readings.p_tracker + size * draws.fresh.normal(*readings.p_tracker.shape[1:])


@error_source("aim", default=0.2, most=10, part="aim", is_noise=True)
def aiming_mm(miss_mm: Floats, size: float, draws: Draws) -> None:
    """How far a laser plane, or a tip along each axis, misses the mark that it was brought to by eye."""
    miss_mm += size * draws.fresh.normal(*miss_mm.shape[1:])


@error_source("slip", default=0.02, most=1, part="touch")
def slip_rate(miss_mm: Floats, size: float, draws: Draws) -> None:
    """The share of touches that miss the spike by some 5 mm along each axis, unnoticed."""
    slips = draws.fresh.uniform(miss_mm.shape[1], 1) < size
    miss_mm += 5.0 * slips * draws.part("miss").fresh.normal(*miss_mm.shape[1:])


@error_source("clock", default=0, most=1000, part="camera")
def clock_offset_ms(offset_ms: Floats, size: float, draws: Draws) -> None:
    """The offset between the camera's clock and the controller's, if frames are taken on the move and paired by stamps.

    The arm passes each pose at motion.speed_deg_per_s. At 0 it stands still for each frame, or the clocks agree.
    """
    offset_ms += size * draws.normal(1)


@error_source("timing", default=2.0, most=1000, part="profiler")
def trigger_latency_ms(delay_ms: Floats, size: float, draws: Draws) -> None:
    """The delay from a profile's pose to its exposure, and as much again of jitter; only scans in motion feel it."""
    delay_ms += size * (np.abs(draws.normal(1)) + draws.fresh.normal(delay_ms.shape[1]))
