"""The error sources: how the true cell departs from the nominal one. Importing a module registers its sources."""

from sim.errors import arm, depth, imaging, operation, optics, placement, profiler

__all__ = ["arm", "depth", "imaging", "operation", "optics", "placement", "profiler"]
