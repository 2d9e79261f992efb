"""The templates of `calibench init`: an empty recording for each task, to be filled on the real cell."""

from solvers.arms.inaccuracy import DEFAULT_ARM_ACCURACY_MM
from solvers.geometry.conventions import CONVENTIONS
from solvers.recordings.manifest import MANIFEST_NAME, RECORDING_FORMAT
from solvers.recordings.tasks import RECORDING_KINDS, SCAN


def _convention_line(name: str) -> str:
    convention = CONVENTIONS[name]
    unit = "" if convention.is_quaternion else f" in {convention.angle_unit}"
    return f"#   {name:<9} x,y,z in {convention.length_unit}; {','.join(convention.rotation_columns)}{unit}\n"


_ARM = f"""
# Every table may also have columns = [...] (your own header names, in our order), length_unit and angle_unit.
# With timed = true in each, their first columns are times, and they are joined on those.

[arm]
accuracy_mm = {DEFAULT_ARM_ACCURACY_MM}            # RMS error of the flange's position, for the uncertainty
"""
_POSES = f"""\
# robot = "irb1200"          # a built-in name or a URDF; needed only with [joints]
{_ARM}
# T_base_flange as the controller reports it, with no tool and no user frame active. Log the controller's own
# poses: a factory-calibrated arm differs from the nominal one by millimetres. Conventions:
{"".join(map(_convention_line, CONVENTIONS))}[poses]
file = "poses.csv"           # or .xlsx, .yaml, .npy, "poses/{{id}}.txt"; or a program: .ls, .dat, .mod, .script
convention = "fanuc"

# [joints]                   # id,q1,...,qn in degrees; needed by ml-arm, and they sharpen the uncertainty
# file = "joints.csv"
"""
_PROFILES = """
[profiles]                   # a row for each point; an empty z is no return
file = "profiles.csv"        # or a file for each pose: "scans/profile-{id}.csv"
"""
_PROFILER = f"""\
mounting = "hand"            # "hand": the profiler is on the flange; "fixed": the target is
{_POSES}{_PROFILES}
# [sensor]
# fit = ["scale", "shear"]   # estimate the profiler's own errors too; solve says when that would help
"""
_EDGE_POINTS = """
# [points]                   # id,x,z: in place of [profiles], if the sensor finds the edge itself
# file = "points.csv"
"""
_CLOUDS = """
# [cloud]                    # id,x,y,z: a 3-D sensor's points, in place of [profiles]
# file = "cloud.csv"
"""
_RADIUS = """
[target]
# radius_mm = 20.0           # required: the radius, not the diameter
"""
_SPHERES = """\
# centres_mm = [[0, 0, 0], [260, 0, 120], [40, 310, 0]]  # for several spheres, as certified
# spheres = 3                # or only their number
"""
_RIGHT_ANGLE = """
[target]
right_angle = false          # true if the column feature names two edges, and they are perpendicular
"""
_TRACKER = f"""\
robot = "prp"                # a built-in name or a URDF
{_ARM}
[joints]                     # a row for each reflector point and each profile
file = "joints.csv"

[points]                     # the reflector on the flange, while each of the last two joints moves alone
file = "points.csv"

[references]                 # the tracker on the ball's centre and on two faces: ball, face1, face2
file = "references.csv"
{_PROFILES}
# [cloud]                    # id,x,y,z: a 3-D sensor's points at one pose, in place of [profiles]
# file = "cloud.csv"
{_RADIUS}
[tracker]
# reflector_radius_mm = 19.05  # required: how far the probed points stand off the faces
# heights_mm = [25.43, 31.0]   # after a slide: they add up to the reflector's height above the slide's frame
"""

_BOARD = """
# [images]                   # one for each id
# pattern = "image-{id}.png"

# [camera]                   # `calibench intrinsics` prints this table; or give file = "camera_info.yaml"
# fx_px = 1100.0
# fy_px = 1100.0
# cx_px = 639.5
# cy_px = 479.5
# k1 = 0.0                   # k1, k2, p1, p2, k3, k4, k5, k6 as in OpenCV; or model = "fisheye", k1 to k4
# fit = ["lens"]             # calibrate the lens again, with the mounting

# [target]
# kind = "chessboard"        # or "circles"; "charuco" with a dictionary; "aruco" or "apriltag" with marker_mm alone
# inner_corners = [9, 6]     # the corners where four squares meet, across and down
# square_mm = 25.0           # as measured on the print
# code_window = [9, 9]       # only for a coded board
"""
_HAND_EYE = f"""\
mounting = "hand"            # "hand": the camera is on the flange; "fixed": the board is
{_POSES}
[target_poses]               # T_sensor_target: the board's pose in the camera's frame
file = "target_poses.csv"
convention = "fanuc"

# Or, in place of [target_poses]:
"""
_DEPTH_POINTS = """
# Or, for a 3-D camera, with no [camera]:
# [points]                   # id,x,y,z: one point in the camera's frame, such as a ball's centre
# file = "points.csv"        # if its place is known, give that as point_mm under [target]
"""
_STEREO_POINTS = """
[points]                     # the marker in the rig's frame; the manual tells how to give images instead
file = "points.csv"
"""
_ARM_POINTS = f"""\
# robot = "ur10"             # required: a built-in name or a URDF
{_ARM}fit = ["geometry"]           # or some of zeros, lengths, angles; add compliance, gears, ripple, backlash at will

[joints]                     # in degrees, in the order visited
file = "joints.csv"
# coupling = 1               # FANUC: the serial angle of joint 3 is J3 + J2

[points]                     # the reflector in the tracker's frame
file = "points.csv"

# Or, in place of [points], a camera on the flange:
"""

_PRIOR_KNOWLEDGE = """
# [drawing]                  # the nominal answer, for comparison: in the flange frame, or a fixed sensor's in the base
# xyz_mm = [0, 0, 150]
# rpy_deg = [0, 0, 0]

# [known]                    # only if the motion leaves a direction unobservable, as a SCARA's does
# z_mm = 150.0
"""
_POSE_HEADER, _POINT_HEADER = "id,x,y,z,w,p,r", "id,x,y,z"
_PLAIN = {"poses.csv": _POSE_HEADER, "profiles.csv": "id,x,z"}
_NAMED = _PLAIN | {"poses.csv": f"{_POSE_HEADER},feature"}
_TRACKED = {"joints.csv": "id,q1,q2,q3", "points.csv": _POINT_HEADER}
_BY_TASK = {
    "laser-sphere": (_PROFILER + _RADIUS + _SPHERES, _PLAIN),
    "laser-edge": (_PROFILER + _EDGE_POINTS + _RIGHT_ANGLE, _NAMED),
    "laser-point": (_PROFILER + _EDGE_POINTS, _PLAIN),
    "laser-plane": (_PROFILER, _NAMED),
    "laser-tracker": (_TRACKER, _TRACKED | {"references.csv": "feature,x,y,z", "profiles.csv": "id,x,z"}),
    "camera-handeye": (
        _HAND_EYE + _BOARD + _DEPTH_POINTS,
        dict.fromkeys(["poses.csv", "target_poses.csv"], _POSE_HEADER),
    ),
    "tcp-stereo": (_POSES + _STEREO_POINTS, {"poses.csv": _POSE_HEADER, "points.csv": _POINT_HEADER}),
    SCAN: (_POSES + _PROFILES + _CLOUDS, _PLAIN),
    "tcp-touch": (_POSES, {"poses.csv": _POSE_HEADER}),
    "kinematics": (_ARM_POINTS + _BOARD, {"joints.csv": "id,q1,q2,q3,q4,q5,q6", "points.csv": _POINT_HEADER}),
}


def recording_template(task: str) -> dict[str, str]:
    """The text of each file of the task's empty recording, by file name."""
    body, headers = _BY_TASK[task]
    head = f'# Finds {RECORDING_KINDS[task].summary}.\nformat = {RECORDING_FORMAT}\ntask = "{task}"\n'
    text = head + body + ("" if task == SCAN else _PRIOR_KNOWLEDGE)
    return {MANIFEST_NAME: text} | {name: f"{header}\n" for name, header in headers.items()}
