"""Property tests for your own solver: the suite that every built-in method passes, and its hypothesis strategies."""

from experiments.testing.changes import in_other_frames, with_poses
from experiments.testing.properties import SolverProperties
from experiments.testing.strategies import arms, mountings, poses, recordings, rotations

__all__ = ["SolverProperties", "arms", "in_other_frames", "mountings", "poses", "recordings", "rotations", "with_poses"]
