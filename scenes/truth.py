"""What really happened. It goes to scoring, never to a solver."""

from dataclasses import dataclass
from typing import Any

from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Batch, Floats

TRUTH_FORMAT = 1


@dataclass(frozen=True)
class Probes(Batch):
    """Workpiece points (trials, samples, 3): where they are, and what a noiseless sensor reads at `arm`'s poses."""

    arm: ArmPoses
    p_sensor: Floats
    p_base: Floats


@dataclass(frozen=True)
class Truth(Batch):
    """Transforms are (trials, 4, 4), but T_base_flange is (trials, poses, 4, 4)."""

    T_flange_sensor: Floats
    T_flange_sensor_drawn: Floats
    T_base_target: Floats
    T_base_flange: Floats
    workpiece: Probes

    def to_dict(self) -> dict[str, Any]:
        """The first trial as plain values, named as in a result."""
        names = ("T_flange_sensor", "T_flange_sensor_drawn", "T_base_target", "T_base_flange")
        values = {name: getattr(self, name)[0].tolist() for name in names}
        return {"format": TRUTH_FORMAT, **values, "p_base_target": self.T_base_target[0, :3, 3].tolist()}
