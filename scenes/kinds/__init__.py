"""The kinds of scene, by task."""

from scenes.kinds.arm_board import BoardArmScene
from scenes.kinds.arm_tracker import TrackedArmScene
from scenes.kinds.edges import EdgeScene, PointScene
from scenes.kinds.handeye import HandEyeScene
from scenes.kinds.plane import PlaneScene
from scenes.kinds.sphere import SphereScene
from scenes.kinds.stereo import StereoScene
from scenes.kinds.touch import TouchScene
from scenes.kinds.tracker import TrackerScene
from scenes.scene import Scene

_BY_TASK: dict[str, type[Scene]] = {
    "laser-sphere": SphereScene,
    "laser-edge": EdgeScene,
    "laser-point": PointScene,
    "laser-plane": PlaneScene,
    "laser-tracker": TrackerScene,
    "camera-handeye": HandEyeScene,
    "tcp-stereo": StereoScene,
    "tcp-touch": TouchScene,
    "kinematics": TrackedArmScene,
}
SCENE_TASKS = tuple(_BY_TASK)


def scene_kind(settings: dict[str, object]) -> type[Scene]:
    """An arm's geometry is measured on a board if the scene has a camera's fidelity, or else by a tracker."""
    kind = _BY_TASK[str(settings["task"])]
    return BoardArmScene if kind is TrackedArmScene and "fidelity" in settings else kind
