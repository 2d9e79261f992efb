"""The kinds of scene, by task."""

from scenes.scene import Scene
from scenes.targets.sphere import SphereScene

SCENE_KINDS: dict[str, type[Scene]] = {"laser-sphere": SphereScene}
