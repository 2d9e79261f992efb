"""The options that `sweep`, `compare`, `budget` and `commission` share."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from inspect import Parameter, cleandoc, signature
from pathlib import Path
from typing import Any, ParamSpec, TypedDict, TypeVar

from experiments.trials.jobs import Progress
from experiments.trials.methods import MethodChoice
from scenes.overrides import as_list, as_plain
from scenes.scene import Scene
from solvers.methods.registry import DEFAULT_METHOD, TASKS

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# These arguments take one value in the place of a list.
_LISTS = ("methods", "errors", "scenes")


class _UnlessTheSceneSays(str):
    """The default of `method`, which differs from a name that the caller gives only in its identity."""


OF_THE_SCENE = _UnlessTheSceneSays(DEFAULT_METHOD)


def method_for(scene: Scene, method: MethodChoice) -> MethodChoice:
    """The method that the caller gave, or else the scene's. A file may name only a built-in one."""
    if method is not OF_THE_SCENE:
        return method
    return TASKS[scene.task].checked([scene.method or DEFAULT_METHOD])[0]


class RunOptions(TypedDict, total=False):
    """Keyword Args:
    values: Scene keys to change, such as {"plan.poses": 30}.
    errors: The only error sources to switch on; by default the scene's own.
    trials: The number of trials of each case that is simulated; by default the scene's.
    workers: The number of processes; by default one for each core. It does not change the result.
    scheduler: The address of a Dask scheduler, to run the trials on its cluster.
    out: The folder to write. With neither this nor `under`, nothing is written.
    under: A folder in which the run makes one of its own, named after its inputs.
    progress: Called with the name of the stage, the work done and the work in all.
    """

    values: Mapping[str, Any] | None
    errors: Sequence[str] | None
    trials: int | None
    workers: int | None
    scheduler: str | None
    out: Path | str | None
    under: Path | str | None
    progress: Progress | None


def takes_run_options(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Spell out a function's `**options` in its signature and its help. Each is None unless it is given."""
    *own, _ = signature(function).parameters.values()
    kinds = RunOptions.__annotations__
    shared = [Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in kinds.items()]

    @wraps(function)
    def with_options(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        given = signature(with_options).bind(*args, **keywords)  # a misspelt option raises TypeError
        given.apply_defaults()
        for name, value in given.arguments.items():
            given.arguments[name] = as_list(value) if name in _LISTS and value is not None else as_plain(value)
        return function(*given.args, **given.kwargs)

    with_options.__signature__ = signature(function).replace(parameters=[*own, *shared])  # type: ignore[attr-defined]
    with_options.__doc__ = cleandoc(function.__doc__ or "").replace("Returns:", f"{RunOptions.__doc__}\nReturns:")
    return with_options
