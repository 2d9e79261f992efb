"""The parts of one scene, put together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from scenes.parts.base import Mounting, Procedure, Sensor, Target
from scenes.parts.jobs import Job, job_of
from scenes.scene import Scene, settings_for
from solvers.messages import InputError


@dataclass(frozen=True)
class Parts:
    """A cell's sensor and target, their mounting, the procedure that calibrates it and the job that it then does."""

    sensor: Sensor
    target: Target
    mounting: Mounting
    procedure: Procedure
    job: Job

    @property
    def idle_sources(self) -> dict[str, str]:
        """The error sources that do nothing as the scene is set, each with the setting that it needs."""
        scene = self.procedure.scene
        of_job = {"tool_mm": "job.kind=guide"} if "tool_mm" in scene.errors and scene.job.kind != "guide" else {}
        return self.sensor.idle_sources(scene.error_sources()) | self.target.idle_sources | of_job


def parts_of(scene: Scene) -> Parts:
    """Make each part of the scene's recipe from the tables that it reads."""
    recipe = scene.recipe
    sensor = recipe.sensor(**settings_for(recipe.sensor, scene))
    target = recipe.target(**settings_for(recipe.target, scene))
    mounting = Mounting(sensor, target, is_fixed=scene.mounting.kind == "fixed")
    procedure = recipe.procedure(scene, sensor, target, mounting, **settings_for(recipe.procedure, scene))
    job = job_of(recipe.job(procedure, **settings_for(recipe.job, scene)))
    return Parts(sensor, target, mounting, procedure, job)


def refuse_idle_sources(scenes: Sequence[Scene], keys: Iterable[str]) -> None:
    """Raise InputError if an error source among `keys` acts in no scene, since its effect would pass for zero."""
    idle = [parts_of(scene).idle_sources for scene in scenes]
    for name in (key.removeprefix("errors.") for key in keys):
        if all(name in each for each in idle) and any(scene.errors[name] for scene in scenes):
            raise InputError(f"{scenes[0].name}: {name} does nothing here. Add --set {idle[0][name]}.")
