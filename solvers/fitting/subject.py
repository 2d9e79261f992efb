"""Which of a fit's unknowns the user asked for."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from solvers.arrays import Floats, norm, unit
from solvers.geometry.transforms import step_between


@dataclass(frozen=True)
class Subject:
    """The pose of the frame `own` in the frame `parent`; `noun` and `short` name it in sentences and titles.

    Only the first `turns` axes of its rotation belong to it: 3 for a frame, 2 for a point with a direction,
    and 0 for a point. With the base as its parent, it is the pose that leads the target's parameters.
    """

    noun: str
    short: str
    parent: Literal["flange", "base"] = "flange"
    own: Literal["sensor", "tool"] = "sensor"
    turns: int = 3

    @property
    def is_fixed(self) -> bool:
        return self.parent == "base"

    @property
    def name(self) -> str:
        return f"{'T' if self.turns == 3 else 'p'}_{self.parent}_{self.own}"

    @property
    def steps(self) -> slice:
        """Its nudge within the fit's step."""
        return slice(6, 12) if self.is_fixed else slice(0, 6)

    @property
    def asked(self) -> Floats:
        """(6, 6): projects a nudge onto the axes that belong to it."""
        return np.diag(1.0 * (np.arange(6) < 3 + self.turns))

    def step_between(self, T_from: Floats, T_to: Floats) -> Floats:
        """As transforms.step_between; a direction turns the shortest way, whatever the roll about it."""
        step = step_between(T_from, T_to)
        if self.turns == 2:
            z = (T_from[..., :3, :3].mT @ T_to[..., :3, 2:3])[..., 0]
            step[..., 3:] = unit(np.cross([0, 0, 1], z)) * np.arctan2(norm(z[..., :2]), z[..., 2])[..., None]
        return step @ self.asked

    def describe(self, T: Floats) -> dict[str, Floats]:
        """One pose as named estimates."""
        if self.turns == 3:
            return {self.name: T}
        return {self.name: T[:3, 3]} | ({f"direction_{self.parent}_{self.own}": T[:3, 2]} if self.turns else {})


MOUNTING = Subject("the sensor's mounting", "mounting")
FIXED_CAMERA = Subject("the camera's pose in the cell", "camera", parent="base")
TOOL_POINT = Subject("the tool's tip", "tip", own="tool", turns=0)
TOOL_AXIS = Subject("the tool's tip and direction", "tool", own="tool", turns=2)
REFLECTOR = Subject("the reflector's place on the flange", "reflector", own="tool", turns=0)
