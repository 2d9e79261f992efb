"""What the tracker method estimates besides the mounting."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats


@dataclass(frozen=True)
class Unknowns:
    """Arrays lead with trials. The faces are (2, 3) in the base frame, and `radius` (1,) is the ball's
    departure from its certificate in units of its tolerance. `waves` are the errors of the last two joints'
    motion, in units of their priors."""

    T_base_tracker: Floats
    p_flange_reflector: Floats
    p_base_ball: Floats
    face_points: Floats
    normals: Floats
    radius: Floats
    waves: Floats

    def packed(self) -> Floats:
        return np.hstack([part.reshape(len(self.radius), -1) for part in vars(self).values()])

    @classmethod
    def unpack(cls, target: Floats) -> "Unknowns":
        T, reflector, ball, points, normals, radius, waves = np.split(target, [16, 19, 22, 28, 34, 35], axis=-1)
        return cls(
            T.reshape(-1, 4, 4), reflector, ball, points.reshape(-1, 2, 3), normals.reshape(-1, 2, 3), radius, waves
        )
