"""The ways in which the true cell departs from its drawing. Importing a module registers its sources."""

from sim.errors import arm, placement, profiler

__all__ = ["arm", "placement", "profiler"]
