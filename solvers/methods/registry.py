"""Tasks and their methods. A method registered here gets sweeps, `solve` and the shared test suite."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from solvers.handeye.estimates import Estimates
from solvers.handeye.fit import fit_mounting
from solvers.handeye.sightings import Sightings
from solvers.messages import InputError, unknown_name
from solvers.methods.sphere.checks import radius_doubts
from solvers.methods.sphere.cuts import SphereCuts
from solvers.methods.sphere.published import fixed_point
from solvers.recordings.recording import Recording
from solvers.results.result import Doubt

DEFAULT_METHOD = "ml"


@dataclass(frozen=True)
class Method:
    """A sweep that names no methods runs those that are `by_default`."""

    solve: Callable[[Any], Estimates]
    summary: str
    by_default: bool = True


@dataclass(frozen=True)
class Task:
    """`extract` finds the features that every method of the task starts from.

    `needs` lists the tables and keys of recording.toml that must be there. Each of `checks` returns
    reasons to distrust one recording's fit. `when_unseen` says what to look at if features are missing.
    """

    summary: str
    needs: tuple[str, ...]
    extract: Callable[[Recording], Sightings]
    methods: Mapping[str, Method]
    when_unseen: str
    checks: list[Callable[[Any], list[Doubt]]] = field(default_factory=list)

    @property
    def default_methods(self) -> list[str]:
        return [name for name, method in self.methods.items() if method.by_default]

    def method(self, name: str) -> Method:
        if name not in self.methods:
            raise InputError(unknown_name("method", name, self.methods))
        return self.methods[name]


TASKS = {
    "laser-sphere": Task(
        summary="a profiler's mounting, from one fixed sphere",
        needs=("profiles", "target.radius_mm"),
        extract=SphereCuts.from_recording,
        methods={
            "published": Method(fixed_point, "fixed point from different poses, by linear least squares"),
            "ml": Method(fit_mounting, "robust maximum likelihood"),
        },
        when_unseen="Check radius_mm, and that the profiles are in mm and show an arc of 45° or more.",
        checks=[radius_doubts],
    ),
}
