"""An error source is one decorated function: it takes a state, its size and its own draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import cleandoc
from typing import Any, TypeVar

from sim.randomness import Draws

State = TypeVar("State")
Effect = Callable[[State, float, Draws], None]


@dataclass(frozen=True)
class ErrorSource:
    """`group` says which state it acts on, and so which scenes have it."""

    name: str
    group: str
    default: float
    most: float
    summary: str
    effect: Effect[Any]


ERROR_SOURCES: dict[str, ErrorSource] = {}


def error_source(group: str, default: float, most: float = 100.0) -> Callable[[Effect[State]], Effect[State]]:
    """The function's name is the scene key, and the first line of its docstring the summary.

    Sources of a group act in the order of their definition. Sizes run from 0 to `most`.
    """

    def register(effect: Effect[State]) -> Effect[State]:
        summary = cleandoc(effect.__doc__ or "").partition("\n")[0]
        ERROR_SOURCES[effect.__name__] = ErrorSource(effect.__name__, group, default, most, summary, effect)
        return effect

    return register


def disturb(group: str, state: object, sizes: Mapping[str, float], draws: Draws) -> None:
    """Let every source of `group` with a non-zero size act on `state`."""
    for source in ERROR_SOURCES.values():
        if source.group == group and sizes.get(source.name, 0.0) > 0:
            source.effect(state, sizes[source.name], draws.part(source.name))
