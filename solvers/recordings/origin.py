"""A recording's provenance: its tables' raw numbers, which the diagnosis reinterprets under other conventions."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from solvers.arms.controllers import with_coupling
from solvers.arms.robot import Robot
from solvers.arrays import Floats
from solvers.files.settings import Layer
from solvers.geometry.conventions import CONVENTIONS, MATRIX, MM_PER_UNIT, RAD_PER_UNIT
from solvers.geometry.transforms import invert, transform


@dataclass(frozen=True, eq=False)
class PoseCells:
    """A table's poses as raw numbers in its own units: `xyz` (poses, 3), and `rotation` (poses, 3 or 4) or matrices.
    `header` names those columns, if the file does."""

    xyz: Floats
    rotation: Floats
    convention: str = MATRIX
    length_unit: str = "mm"
    angle_unit: str = "rad"
    inverted: bool = False
    header: tuple[str, ...] = ()

    @classmethod
    def of(cls, T: Floats) -> Self:
        """The cells of transforms (poses, 4, 4)."""
        return cls(T[:, :3, 3], T[:, :3, :3])

    @property
    def has_angles(self) -> bool:
        return self.convention != MATRIX and not CONVENTIONS[self.convention].is_quaternion

    def pick(self, rows: list[int]) -> Self:
        """The cells of these rows."""
        return replace(self, xyz=self.xyz[rows], rotation=self.rotation[rows])

    @property
    def matrices(self) -> Floats:
        R = self.rotation * (RAD_PER_UNIT[self.angle_unit] if self.has_angles else 1.0)
        R = R if self.convention == MATRIX else CONVENTIONS[self.convention].to_matrices(R)
        T = transform(R, self.xyz * MM_PER_UNIT[self.length_unit])
        return invert(T) if self.inverted else T


@dataclass(frozen=True, eq=False)
class JointCells:
    """A joint table's `readings` (poses, driven joints): in its own unit on a revolute joint, in mm on a slide."""

    robot: Robot
    readings: Floats
    angle_unit: str = "rad"
    coupling: float = 0.0

    def pick(self, rows: list[int]) -> Self:
        """The cells of these rows."""
        return replace(self, readings=self.readings[rows])

    @property
    def joints(self) -> Floats:
        joints = self.readings * np.where(self.robot.drives.prismatic, 1.0, RAD_PER_UNIT[self.angle_unit])
        return self.robot.drives.joints(with_coupling(self.robot, joints, self.coupling))


@dataclass(frozen=True, eq=False)
class Origin:
    """How a recording was read; empty if it was never a file. Dictionaries are by the table's key in recording.toml.

    `disagreeing` are the ids at which the joints and the poses differ; if they are many, the joints are not used.
    `uneven` says which tables that join by their order differ by one row.
    """

    layer: Layer = field(default_factory=lambda: Layer("the recording", {}))
    poses: dict[str, PoseCells] = field(default_factory=dict)
    joints: JointCells | None = None
    length_units: dict[str, str] = field(default_factory=dict)
    disagreeing: tuple[str, ...] = ()
    uneven: str = ""

    def pick(self, rows: list[int]) -> Self:
        """The origin of these poses alone."""
        joints = self.joints and self.joints.pick(rows)
        return replace(self, poses={name: cells.pick(rows) for name, cells in self.poses.items()}, joints=joints)
