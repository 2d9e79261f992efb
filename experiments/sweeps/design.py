"""The design of a sweep, which is checked before any trial runs, and the fingerprint that identifies it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from experiments.trials.jobs import digest, product_digest
from experiments.trials.methods import MethodChoice, Methods, UserMethod, choose_methods, own_modules
from scenes.loading import load_scene, stored_settings
from scenes.overrides import as_list, full_key, value_of, with_values
from scenes.parts.assembly import refuse_idle_sources
from scenes.scene import Scene
from solvers.arms.catalog import is_urdf_name
from solvers.files.limits import MOST_GRID_POINTS
from solvers.messages import InputError
from solvers.methods.registry import DEFAULT_METHOD, TASKS

# What a comparison varies: its points are whole scenes.
SCENE_KEY = "scene"
DEFAULT_MAX_TRIALS = 100_000


@dataclass(frozen=True)
class Point:
    """A point of the grid: a value for each varied key, spelt as the user wrote it, and the resulting scene."""

    values: dict[str, Any]
    scene: Scene


@dataclass(frozen=True)
class Design:
    """What a sweep runs: each method at each point of a grid, for a number of trials or up to a precision."""

    scene: Scene
    vary: dict[str, list[Any]]
    methods: Methods
    trials: int
    seed: int
    points: list[Point]
    precision: float | None = None
    max_trials: int = DEFAULT_MAX_TRIALS

    @property
    def is_comparison(self) -> bool:
        return SCENE_KEY in self.vary

    @property
    def lead_method(self) -> str:
        return next(
            name for name in (self.scene.method, DEFAULT_METHOD, *self.methods) if name and name in self.methods
        )

    @property
    def reference(self) -> int:
        """The index of the point nearest the scene's own values. Reports hold the other keys there."""
        if self.is_comparison:
            return 0

        def nearest(key: str) -> Any:
            own, values = value_of(self.scene, key), self.vary[key]
            if not all(isinstance(value, int | float) for value in [own, *values]):
                return own if own in values else values[0]
            return min([value for value in values if value] or values, key=lambda value: abs(value - own))

        return self.index_of({key: nearest(key) for key in self.vary})

    def index_of(self, values: Mapping[str, Any]) -> int:
        return next(index for index, point in enumerate(self.points) if point.values == values)

    def along(self, key: str) -> list[int]:
        """List the points that differ from the reference in `key` alone."""
        held = self.points[self.reference].values
        return [self.index_of(held | {key: value}) for value in self.vary[key]]


def grid_points(scene: Scene, vary: Mapping[str, Sequence[Any]], source: str) -> list[Point]:
    """Make a point for each combination of the values in `vary`. Messages name `source` as their origin."""
    combinations = (dict(zip(vary, values, strict=True)) for values in product(*vary.values()))
    return [Point(values, with_values(scene, values, source)) for values in combinations]


def design_sweep(
    scene: Scene | Path | str,
    vary: Mapping[str, Any] | None,
    values: Mapping[str, Any] | None,
    errors: Sequence[str] | None,
    methods: Sequence[MethodChoice] | None,
    trials: int | None,
    seed: int,
    precision: float | None = None,
    max_trials: int = DEFAULT_MAX_TRIALS,
) -> Design:
    """Check the arguments of `sweep`, and build its design."""
    source, name, scene = "--vary", scene.name if isinstance(scene, Scene) else scene, load_scene(scene, values, errors)
    if vary is None and errors is None and methods is None:
        vary, errors, methods, source = scene.sweep.vary, scene.sweep.errors, scene.sweep.methods, f"{name}: sweep.vary"
        if errors is not None:
            kept = [key for key in (full_key(scene, key, "--set") for key in values or ()) if key.startswith("errors.")]
            scene = load_scene(scene, errors=[*errors, *kept])
    if methods is None and scene.method:
        methods = TASKS[scene.task].checked([*TASKS[scene.task].checked(None), scene.method])
    chosen_methods = choose_methods(scene.task, methods)
    for flag, count in [("--trials", trials), ("--max-trials", max_trials)]:
        if count is not None and count < 1:
            raise InputError(f"{flag}: should be 1 or more, not {count}.")
    if precision is not None and not 0 < precision < 1:
        raise InputError(f"--precision: should be a share, such as 0.05 or 5%, not {precision:g}.")

    grid = {key: as_list(options) for key, options in (vary or {}).items()}
    keys = [full_key(scene, key, source) for key in grid]
    for key, options in zip(keys, grid.values(), strict=True):
        if keys.count(key) > 1 or not options or key.startswith("sweep."):
            raise InputError(f"{source}: {key} must be a key of the cell, given once, with at least one value.")
        if scene.plan.file and key.startswith("plan.") and key not in ("plan.file", "plan.convention"):
            raise InputError(f"{source}: {key} does nothing here, since plan.file gives the poses. Drop one of them.")
    size = prod(map(len, grid.values()))
    if size > MOST_GRID_POINTS:
        cause = f"the grid has {size} points, and the limit is {MOST_GRID_POINTS}"
        raise InputError(f"{source}: {cause}. Use fewer values.")
    points = grid_points(scene, grid, source)
    refuse_idle_sources([point.scene for point in points], [*(errors or ()), *(values or ()), *grid])
    return Design(scene, grid, chosen_methods, trials or scene.sweep.trials, seed, points, precision, max_trials)


def _contents(paths: Iterable[str | None]) -> list[bytes]:
    return [Path(path).read_bytes() for path in paths if path and Path(path).is_file()]


def _solver_parts(method: UserMethod) -> list[str | bytes]:
    """List what decides a user's solver's results: its modules' files, its bound values and its code."""
    function = method.function
    files = _contents(getattr(module, "__file__", None) for module in own_modules(function))
    arguments = (function.args, function.keywords) if isinstance(function, partial) else ()
    enclosed = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    parts: list[str | bytes] = [*files, repr([arguments, enclosed])]
    if hasattr(function, "__code__"):
        constants = [value for value in function.__code__.co_consts if isinstance(value, int | float | str)]
        parts += [function.__code__.co_code, repr(constants)]
    return parts


def described(design: Design) -> dict[str, Any]:
    """Describe the design in plain values, as manifest.json holds it."""
    return {
        "scene": stored_settings(design.scene, [point.scene for point in design.points]),
        "vary": design.vary,
        "methods": list(design.methods),
        "trials": design.trials,
        "seed": design.seed,
        "precision": design.precision,
        "max_trials": design.max_trials,
        "compared": [point.scene.settings() for point in design.points if design.is_comparison],
    }


def fingerprint(design: Design) -> str:
    """Hash all that can change a result: the design, calibench, the scenes' files and the user's solvers."""
    paths: list[str | None] = []
    for scene in (point.scene for point in design.points):
        if isinstance(scene.robot.model, str) and is_urdf_name(scene.robot.model):
            paths.append(scene.robot.model)
        paths += [scene.plan.file, *(fixture.file for fixture in scene.fixtures)]
    solvers = [part for method in design.methods.values() if method is not None for part in _solver_parts(method)]
    return digest([json.dumps(described(design)), product_digest(), *_contents(dict.fromkeys(paths)), *solvers])
