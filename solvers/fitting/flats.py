"""Targets made of several lines or planes, each held as a point and a unit vector in the base frame."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints, matvec
from solvers.fitting.sightings import Sightings
from solvers.geometry.transforms import rotation_matrix


@dataclass(frozen=True)
class FlatSightings(Sightings):
    """`labels` names the line or plane in view at each pose. The target is (trials, flats × 6)."""

    labels: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.labels))

    @property
    def flat_of_pose(self) -> Ints:
        position = {name: index for index, name in enumerate(self.names)}
        return np.array([position[label] for label in self.labels])

    @property
    def membership(self) -> Floats:
        """(trials, flats, poses): 1 where that flat was seen."""
        is_member = self.flat_of_pose == np.arange(len(self.names))[:, None]
        member: Floats = (is_member & self.seen[:, None]).astype(float)
        return member

    @abstractmethod
    def motions(self, vectors: Floats) -> Floats:
        """(trials, flats, 6, steps): each flat's shift, and turn about its point, per entry of the target's step."""

    def retract_target(self, target: Floats, step: Floats) -> Floats:
        points, vectors = unpack(target)
        motion = matvec(self.motions(vectors), step[:, None])
        return pack(points + motion[..., :3], matvec(rotation_matrix(motion[..., 3:]), vectors))


def unpack(target: Floats) -> tuple[Floats, Floats]:
    """The points and the vectors, (..., flats, 3) each."""
    flats = target.reshape(*target.shape[:-1], -1, 2, 3)
    return flats[..., 0, :], flats[..., 1, :]


def pack(points: Floats, vectors: Floats) -> Floats:
    return np.stack([points, vectors], axis=-2).reshape(*points.shape[:-2], -1)


def each_on_its_own(blocks: Floats) -> Floats:
    """(trials, flats, 6, k) motions as (trials, flats, 6, flats × k), each flat with steps of its own."""
    flats = blocks.shape[1]
    return (blocks[..., None, :] * np.eye(flats)[:, None, :, None]).reshape(*blocks.shape[:3], -1)
