"""An empty recording, to be filled on the real cell."""

from solvers.geometry.conventions import CONVENTIONS
from solvers.methods.registry import TASKS
from solvers.recordings.manifest import MANIFEST_NAME, RECORDING_FORMAT
from solvers.recordings.recording import DEFAULT_ARM_ACCURACY_MM


def _convention_line(name: str) -> str:
    convention = CONVENTIONS[name]
    unit = "" if convention.is_quaternion else f" in {convention.angle_unit}"
    return f"#   {name:<9} x,y,z in {convention.length_unit}; {','.join(convention.rotation_columns)}{unit}"


_CONVENTION_LINES = "\n".join(map(_convention_line, CONVENTIONS))

_COMMON = f"""\
# robot = "irb1200"          # a built-in name or a URDF; needed only with [joints]

# Every table may also have columns = [...] (your own header names, in our order), length_unit and angle_unit.

# T_base_flange as the controller reports it, with no tool and no user frame active. Conventions:
{_CONVENTION_LINES}
[poses]
file = "poses.csv"
convention = "fanuc"

# [joints]                   # id,q1,...,qn in degrees; they sharpen the stated uncertainty
# file = "joints.csv"

[arm]
accuracy_mm = {DEFAULT_ARM_ACCURACY_MM}            # RMS error of the flange's position, for the uncertainty
"""

_PARTS = {
    "profiles": '[profiles]                   # a row for each point; an empty z is no return\nfile = "profiles.csv"\n',
    "target.radius_mm": "[target]\n# radius_mm = 20.0           # required: the sphere's radius, not its diameter\n",
}


def recording_template(task: str) -> dict[str, str]:
    """The text of each file, by name."""
    head = f'# Finds {TASKS[task].summary}.\nformat = {RECORDING_FORMAT}\ntask = "{task}"\n{_COMMON}'
    manifest = "\n".join([head, *(_PARTS[key] for key in TASKS[task].needs)])
    return {MANIFEST_NAME: manifest, "poses.csv": "id,x,y,z,w,p,r\n", "profiles.csv": "id,x,z\n"}
