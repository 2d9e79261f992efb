"""Targets that are a frame: a board, or an instrument that stands in the cell."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats
from solvers.core.problem import POSE_STEP_SCALE
from solvers.fitting.evidence import leading_pose
from solvers.fitting.sightings import Sightings
from solvers.geometry.transforms import nudge


@dataclass(frozen=True)
class FramedTarget(Sightings):
    """The target is its pose in the base frame, then any free lengths, then any errors with a prior, in their σ."""

    @property
    @abstractmethod
    def further_counts(self) -> tuple[int, int]:
        """How many lengths, and how many errors."""

    @property
    def target_step_scale(self) -> Floats:
        return np.concatenate([POSE_STEP_SCALE, np.ones(sum(self.further_counts))])

    def split_target(self, target: Floats) -> tuple[Floats, Floats, Floats]:
        lengths, errors = np.split(target[:, 16:], self.further_counts[:1], axis=1)
        return leading_pose(target), lengths, errors

    def join_target(self, T_base_target: Floats, *lengths: Floats) -> Floats:
        """With every error at zero."""
        errors = np.zeros((len(T_base_target), self.further_counts[1]))
        return np.hstack([T_base_target.reshape(-1, 16), *lengths, errors])

    def retract_target(self, target: Floats, step: Floats) -> Floats:
        return np.hstack([nudge(leading_pose(target), step[:, :6]).reshape(-1, 16), target[:, 16:] + step[:, 6:]])

    def target_prior(self, target: Floats) -> Floats:
        return self.split_target(target)[2]
