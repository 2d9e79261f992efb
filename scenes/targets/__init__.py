"""The kinds of scene, by task."""

from scenes.scene import Scene
from scenes.targets.edges import EdgeScene, PointScene
from scenes.targets.plane import PlaneScene
from scenes.targets.sphere import SphereScene
from scenes.targets.tracker import TrackerScene

SCENE_KINDS: dict[str, type[Scene]] = {
    "laser-sphere": SphereScene,
    "laser-edge": EdgeScene,
    "laser-point": PointScene,
    "laser-plane": PlaneScene,
    "laser-tracker": TrackerScene,
}
