"""The ways in which the true cell departs from its drawing. Importing a module registers its sources."""

from sim.errors import arm, operation, placement, profiler

__all__ = ["arm", "operation", "placement", "profiler"]
