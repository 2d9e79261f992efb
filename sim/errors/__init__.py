"""The ways in which the true cell departs from its drawing. Importing a module registers its sources."""

from sim.errors import arm, imaging, operation, optics, placement, profiler

__all__ = ["arm", "imaging", "operation", "optics", "placement", "profiler"]
