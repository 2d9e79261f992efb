"""One least-squares problem for the reflector's paths, the probed ball and cube, the heights and the scans."""

from dataclasses import dataclass

import numpy as np

from solvers.arms.inaccuracy import JOINT_WAVES, ArmPoses, joint_waves
from solvers.arms.robot import Robot
from solvers.arrays import Floats, dot, each_times, matvec
from solvers.compiled import compiled, flat
from solvers.core.problem import LEVER_MM, POSE_STEP_SCALE, Linearization, Problem
from solvers.fitting.distortion import point_jacobian
from solvers.fitting.parameters import Parameters
from solvers.fitting.problem import flange_jacobian, step_per_flange_twist
from solvers.geometry.transforms import (
    apply,
    apply_inverse,
    frame_with_z,
    invert,
    point_per_twist,
    retract,
    rotation_matrix,
    skew,
    transform,
)
from solvers.methods.tracker.artefact import Unknowns
from solvers.methods.tracker.axes import last_two_axes, robot_and_joints
from solvers.methods.tracker.scans import ScanMoments
from solvers.recordings.recording import TrackerFacts

# The step: the mounting, the tracker, the reflector, the ball, each face (shift and two tilts), the radius, the waves.
_MOUNTING, _TRACKER, _REFLECTOR, _BALL, _FACES, _RADIUS = slice(6), slice(6, 12), slice(12, 15), slice(15, 18), 18, 24
BLOCK, WAVES = 5, 2 * JOINT_WAVES
_STEPS = _RADIUS + 1 + WAVES
_BALL_START = _BALL.start

Blocks = tuple[Floats, Floats]
_Vector = tuple[float, float, float]


@compiled
def _rotated(T: Floats, v: _Vector) -> _Vector:
    return (
        T[0, 0] * v[0] + T[0, 1] * v[1] + T[0, 2] * v[2],
        T[1, 0] * v[0] + T[1, 1] * v[1] + T[1, 2] * v[2],
        T[2, 0] * v[0] + T[2, 1] * v[1] + T[2, 2] * v[2],
    )


@compiled
def _cross(a: _Vector, b: _Vector) -> _Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def _ball_rows(
    root: Floats,
    origin: Floats,
    T_base_sensor: Floats,
    T_flange_sensor: Floats,
    p_sensor_ball: Floats,
    radii_mm: _Vector,
    residual: Floats,
    J: Floats,
) -> None:
    """Fill in one trial's blocks (scans, 3, 5) of the ball. `radii_mm` are its nominal radius, that radius's tolerance,
    and its present radius. Its coefficients are (R, -c, (|c|² - r²) / 2) / R, with c its centre from `origin`."""
    nominal, tolerance, radius = radii_mm
    for n in range(len(root)):
        ball, T = (p_sensor_ball[n, 0], p_sensor_ball[n, 1], p_sensor_ball[n, 2]), T_base_sensor[n]
        x, y, z = ball[0] - origin[n, 0, 0], ball[1] - origin[n, 0, 1], ball[2] - origin[n, 0, 2]
        for i in range(BLOCK):
            a, b, c = root[n, 0, i, 1] / nominal, root[n, 0, i, 2] / nominal, root[n, 0, i, 3] / nominal
            d = root[n, 0, i, 4] / nominal
            residual[n, 0, i] = root[n, 0, i, 0] - a * x - b * y - c * z + d * (x * x + y * y + z * z - radius**2) / 2
            pull = d * x - a, d * y - b, d * z - c
            in_flange, moment, in_base = _rotated(T_flange_sensor, pull), _cross(pull, ball), _rotated(T, pull)
            for k in range(3):
                J[n, 0, i, k], J[n, 0, i, 3 + k], J[n, 0, i, _BALL_START + k] = -in_flange[k], moment[k], in_base[k]
            J[n, 0, i, _RADIUS] = -d * radius * tolerance


@compiled
def _face_rows(
    root: Floats, origin: Floats, T_face_sensor: Floats, T_flange_sensor: Floats, residual: Floats, J: Floats
) -> None:
    """Fill in one trial's blocks (scans, 3, 5) of the faces. Each face's frame has its normal as z, and the axes of
    its tilts as x and y. Its coefficients are (0, normal, the height of `origin`)."""
    for n in range(len(root)):
        for face in range(2):
            T, own, start = T_face_sensor[n, face], face + 1, _FACES + 3 * face
            normal = T[2, 0], T[2, 1], T[2, 2]
            in_flange = _rotated(T_flange_sensor, normal)
            x, y, z = origin[n, own, 0], origin[n, own, 1], origin[n, own, 2]
            for i in range(BLOCK):
                d = root[n, own, i, 4]
                lever = root[n, own, i, 1] + d * x, root[n, own, i, 2] + d * y, root[n, own, i, 3] + d * z
                on_face, moment = _rotated(T, lever), _cross(lever, normal)
                residual[n, own, i] = on_face[2] + d * T[2, 3]
                for k in range(3):
                    J[n, own, i, k], J[n, own, i, 3 + k] = d * in_flange[k], moment[k]
                J[n, own, i, start] = -d
                J[n, own, i, start + 1] = -on_face[1] - d * T[1, 3]
                J[n, own, i, start + 2] = on_face[0] + d * T[0, 3]


@dataclass(frozen=True)
class SurveyProblem(Problem[Parameters]):
    """The least-squares problem of a Survey, whose fields it shares. Residuals are in mm, in blocks of five."""

    arm: ArmPoses
    reflector: Floats
    reflector_poses: tuple[int, ...]
    references: Floats
    kinds: tuple[int, ...]
    scan_poses: tuple[int, ...]
    scans: ScanMoments
    facts: TrackerFacts
    radius_tolerance_mm: float
    height_mm: Floats | None
    assumed_accuracy_mm: Floats

    @property
    def step_scale(self) -> Floats:
        face = [1.0, 1 / LEVER_MM, 1 / LEVER_MM]
        tracker = POSE_STEP_SCALE / [1, 1, 1, 10, 10, 10]
        return np.concatenate([POSE_STEP_SCALE, tracker, np.ones(6), face, face, np.ones(1 + WAVES)])

    def split(self, blocks: Floats) -> list[Floats]:
        """Split blocks along axis 1: the reflector's points, the references, the height, and three for each scan."""
        paths = len(self.reflector_poses)
        height = paths + len(self.kinds)
        return [blocks[:, :paths], blocks[:, paths:height], blocks[:, height : height + 1], blocks[:, height + 1 :]]

    def linearize(self, state: Parameters) -> Linearization:
        unknowns = Unknowns.unpack(state.target)
        T_base_flange, twist_per_wave = self._flange(unknowns)
        residual = np.zeros((len(T_base_flange), len(self.pose_of_block), BLOCK))
        jacobian = np.zeros((*residual.shape, _STEPS))
        paths, references, height, scans = zip(self.split(residual), self.split(jacobian), strict=True)
        on_paths, in_scans = list(self.reflector_poses), list(self.scan_poses)
        self._paths(T_base_flange[:, on_paths], twist_per_wave[:, on_paths], unknowns, paths)
        self._references(unknowns, references)
        self._height(unknowns, height)
        self._scans(T_base_flange[:, in_scans], twist_per_wave[:, in_scans], state.T_flange_mounted, unknowns, scans)
        return Linearization(residual, jacobian, np.hstack([unknowns.radius, unknowns.waves]))

    @property
    def pose_of_block(self) -> list[int]:
        """The index of each block's pose; 0 for the blocks that no pose moves."""
        return [*self.reflector_poses, *[0] * (len(self.kinds) + 1), *np.repeat(self.scan_poses, 3).tolist()]

    def flange_jacobian(self, state: Parameters, jacobian: Floats) -> Floats:
        """Each block's derivative (trials, blocks, 5, 6) by the twist of its own pose's flange."""
        J_twist = flange_jacobian(jacobian, state.T_flange_mounted)
        lever = skew(Unknowns.unpack(state.target).p_flange_reflector)[:, None]
        J_reflector = self.split(jacobian)[0][..., _REFLECTOR]
        self.split(J_twist)[0][:] = np.concatenate([J_reflector, -J_reflector @ lever], axis=-1)
        return J_twist

    def distortion_jacobian(self, state: Parameters) -> Floats:
        """The derivative (trials, blocks, 5, 3) of the residuals by a correction of the scanned points."""
        unknowns, origin, radius_mm = Unknowns.unpack(state.target), self.scans.origin, self.scans.radius_mm
        T_base_sensor = self.arm.T_base_flange[:, self.scan_poses] @ state.T_flange_mounted[:, None]
        from_ball = origin[:, :, :1] - apply_inverse(T_base_sensor, unknowns.p_base_ball[:, None])[:, :, None]
        # Each surface's normal at its points' origin, and then the change in each of its coefficients.
        normal = np.concatenate([from_ball / radius_mm, unknowns.normals[:, None] @ T_base_sensor[..., :3, :3]], axis=2)
        change = np.zeros((*origin.shape[:3], BLOCK, 3))
        change[..., 1:4, :] = np.einsum("...i,jik->...jk", normal, point_jacobian(np.eye(3)))
        change[..., 4, :] = np.einsum("...i,...ik->...k", normal, point_jacobian(origin))
        change[:, :, 0, 1:4] += point_jacobian(origin[:, :, 0]) / radius_mm
        change[:, :, 0, 0, 0] = 2.0  # an arc is taken to lie along x
        of_scans = (self.scans.root @ change).reshape(len(origin), -1, BLOCK, 3)
        return np.pad(of_scans, ((0, 0), (len(self.pose_of_block) - of_scans.shape[1], 0), (0, 0), (0, 0)))

    def _flange(self, unknowns: Unknowns) -> tuple[Floats, Floats]:
        """T_base_flange with the waves of the last two joints, and its twist (trials, poses, 6, WAVES) per wave."""
        robot, joints = robot_and_joints(self.arm)
        waves = joint_waves(robot, joints)[:, -2:] * self.assumed_accuracy_mm[:, None, None, None]
        errors = dot(waves, unknowns.waves.reshape(-1, 1, 2, JOINT_WAVES))
        # The joints before the last two move the true and the nominal flange alike.
        wrist = Robot(robot.name, robot.links[-3:], robot.prismatic[-2:], robot.limits[-2:])
        frames = wrist.frames(joints[:, -2:] + errors)
        columns = wrist.joint_columns(wrist.twist_jacobian(frames))[..., None] * waves[:, :, None]
        T_base_flange = self.arm.T_base_flange @ invert(wrist.flange(joints[:, -2:])) @ frames[..., -1, :, :]
        return T_base_flange, columns.reshape(*columns.shape[:3], WAVES)

    def retract(self, state: Parameters, step: Floats) -> Parameters:
        old, faces = Unknowns.unpack(state.target), step[:, _FACES:_RADIUS].reshape(-1, 2, 3)
        tilt = rotation_matrix(matvec(frame_with_z(old.normals)[..., :2], faces[..., 1:]))
        new = Unknowns(
            retract(old.T_base_tracker, step[:, _TRACKER]),
            old.p_flange_reflector + step[:, _REFLECTOR],
            old.p_base_ball + step[:, _BALL],
            old.face_points + old.normals * faces[..., :1],
            matvec(tilt, old.normals),
            old.radius + step[:, _RADIUS, None],
            old.waves + step[:, -WAVES:],
        )
        return Parameters.of(retract(state.T_flange_mounted, step[:, _MOUNTING]), new.packed())

    def _tracked(self, unknowns: Unknowns, p_base: Floats, measured: Floats, blocks: Blocks) -> Floats:
        """Fill in the residuals of points as the tracker should see them; returns their derivative by p_base."""
        T = unknowns.T_base_tracker[:, None]
        expected, R_tracker_base = apply_inverse(T, p_base), T[..., :3, :3].mT
        blocks[0][..., :3] = expected - measured
        blocks[1][..., :3, _TRACKER] = np.concatenate(np.broadcast_arrays(-R_tracker_base, skew(expected)), axis=-1)
        return R_tracker_base

    def _paths(self, T_base_flange: Floats, twist_per_wave: Floats, unknowns: Unknowns, blocks: Blocks) -> None:
        p_base = apply(T_base_flange, unknowns.p_flange_reflector[:, None])
        J_point = self._tracked(unknowns, p_base, self.reflector[:, self.reflector_poses], blocks)
        blocks[1][..., :3, _REFLECTOR] = J_reflector = J_point @ T_base_flange[..., :3, :3]
        blocks[1][..., :3, -WAVES:] = (
            each_times(J_reflector, point_per_twist(unknowns.p_flange_reflector)) @ twist_per_wave
        )

    def _references(self, unknowns: Unknowns, blocks: Blocks) -> None:
        residual, jacobian = blocks
        J_point = self._tracked(unknowns, unknowns.p_base_ball[:, None], self.references, blocks)
        jacobian[..., :3, _BALL] = J_point
        T, face_axes = unknowns.T_base_tracker[:, None], frame_with_z(unknowns.normals)
        for face in range(2):
            rows, normal = np.flatnonzero(np.array(self.kinds) == face + 1), unknowns.normals[:, face, None]
            offset = apply(T, self.references[:, rows]) - unknowns.face_points[:, face, None]
            J_step = np.zeros((*offset.shape[:2], _STEPS))
            start = _FACES + 3 * face
            J_step[..., 6:9] = normal
            J_step[..., 9:12] = self.references[:, rows] @ skew(matvec(T[..., :3, :3].mT, normal)[:, 0])
            J_step[..., start] = -1.0
            J_step[..., start + 1 : start + 3] = offset @ -skew(normal[:, 0]) @ face_axes[:, face, :, :2]
            residual[:, rows], jacobian[:, rows] = 0.0, 0.0
            residual[:, rows, 0] = dot(normal, offset) - (self.facts.reflector_radius_mm or 0.0)
            jacobian[:, rows, 0] = J_step

    def _height(self, unknowns: Unknowns, blocks: Blocks) -> None:
        residual, jacobian = blocks
        if self.height_mm is not None:
            robot, joints = robot_and_joints(self.arm)
            _, axis, origin, _ = last_two_axes(self.arm, 0)
            T_base_flange = robot.flange(joints[0])
            residual[:, 0, 0] = (apply(T_base_flange, unknowns.p_flange_reflector) - origin) @ axis - self.height_mm
            jacobian[:, 0, 0, _REFLECTOR] = axis @ T_base_flange[:3, :3]

    def _scans(
        self, T_base_flange: Floats, twist_per_wave: Floats, T_flange_sensor: Floats, unknowns: Unknowns, blocks: Blocks
    ) -> None:
        """Fill in the residuals of the scans: ScanMoments' roots times each surface's coefficients in each scan."""
        root, origin, nominal_mm = self.scans.root, self.scans.origin, float(self.scans.radius_mm)
        residual, J = blocks[0].reshape(root.shape[:-1]), blocks[1].reshape(*root.shape[:-1], _STEPS)
        T_base_sensor = each_times(T_base_flange, T_flange_sensor)
        ball = flat(apply_inverse(T_base_sensor, unknowns.p_base_ball[:, None]), 2)
        T_face_base = invert(transform(frame_with_z(unknowns.normals), unknowns.face_points))
        T_face_sensor = T_face_base[:, None] @ T_base_sensor[:, :, None]
        tolerance_mm = float(self.radius_tolerance_mm)
        for n, X in enumerate(T_flange_sensor):
            radii_mm = nominal_mm, tolerance_mm, nominal_mm + tolerance_mm * unknowns.radius[n, 0]
            _ball_rows(root[n], origin[n], T_base_sensor[n], X, ball[n], radii_mm, residual[n], J[n])
            _face_rows(root[n], origin[n], T_face_sensor[n], X, residual[n], J[n])
        by_scan = J.reshape(*root.shape[:2], 3 * BLOCK, _STEPS)
        step_per_wave = step_per_flange_twist(T_flange_sensor)[:, None] @ twist_per_wave
        np.matmul(by_scan[..., _MOUNTING], step_per_wave, out=by_scan[..., -WAVES:])
