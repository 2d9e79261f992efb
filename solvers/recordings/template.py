"""An empty recording, to be filled on the real cell."""

from solvers.geometry.conventions import CONVENTIONS
from solvers.methods.registry import TASKS
from solvers.recordings.manifest import MANIFEST_NAME, RECORDING_FORMAT
from solvers.recordings.recording import DEFAULT_ARM_ACCURACY_MM


def _convention_line(name: str) -> str:
    convention = CONVENTIONS[name]
    unit = "" if convention.is_quaternion else f" in {convention.angle_unit}"
    return f"#   {name:<9} x,y,z in {convention.length_unit}; {','.join(convention.rotation_columns)}{unit}\n"


_ARM = f"""
# Every table may also have columns = [...] (your own header names, in our order), length_unit and angle_unit.

[arm]
accuracy_mm = {DEFAULT_ARM_ACCURACY_MM}            # RMS error of the flange's position, for the uncertainty
"""
_POSES = f"""\
# robot = "irb1200"          # a built-in name or a URDF; needed only with [joints]
{_ARM}
# T_base_flange as the controller reports it, with no tool and no user frame active. Conventions:
{"".join(map(_convention_line, CONVENTIONS))}[poses]
file = "poses.csv"
convention = "fanuc"

# [joints]                   # id,q1,...,qn in degrees; needed by ml-arm, and they sharpen the uncertainty
# file = "joints.csv"
"""
_PROFILES = """
[profiles]                   # a row for each point; an empty z is no return
file = "profiles.csv"
"""
_EDGE_POINTS = """
# [points]                   # id,x,z: in place of [profiles], if the sensor finds the edge itself
# file = "points.csv"
"""
_RADIUS = """
[target]
# radius_mm = 20.0           # required: the radius, not the diameter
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

_POSE_HEADER, _PROFILE_HEADER = "id,x,y,z,w,p,r", {"profiles.csv": "id,x,z"}
_BY_TASK = {
    "laser-sphere": (_POSES + _PROFILES + _RADIUS, {"poses.csv": _POSE_HEADER}),
    "laser-edge": (_POSES + _PROFILES + _EDGE_POINTS + _RIGHT_ANGLE, {"poses.csv": f"{_POSE_HEADER},feature"}),
    "laser-point": (_POSES + _PROFILES + _EDGE_POINTS, {"poses.csv": _POSE_HEADER}),
    "laser-plane": (_POSES + _PROFILES, {"poses.csv": f"{_POSE_HEADER},feature"}),
    "laser-tracker": (
        _TRACKER,
        {"joints.csv": "id,q1,q2,q3", "points.csv": "id,x,y,z", "references.csv": "feature,x,y,z"},
    ),
}


def recording_template(task: str) -> dict[str, str]:
    """The text of each file, by name."""
    body, headers = _BY_TASK[task]
    manifest = f'# Finds {TASKS[task].summary}.\nformat = {RECORDING_FORMAT}\ntask = "{task}"\n{body}'
    return {MANIFEST_NAME: manifest} | {name: f"{header}\n" for name, header in (headers | _PROFILE_HEADER).items()}
