"""Tasks and their methods. A method registered here gets sweeps, `solve` and the shared test suite."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from solvers.handeye.estimates import Estimates
from solvers.handeye.evidence import Evidence
from solvers.handeye.fit import fit_mounting, fit_mounting_and_arm
from solvers.messages import InputError, unknown_name
from solvers.methods.edges.crossings import EdgeCrossings
from solvers.methods.edges.published import perpendicular_chords
from solvers.methods.plane.lines import PlaneLines
from solvers.methods.plane.published import closed_form
from solvers.methods.point import aims
from solvers.methods.sphere.checks import radius_doubts
from solvers.methods.sphere.cuts import SphereCuts
from solvers.methods.sphere.published import fixed_point
from solvers.methods.tracker.checks import artefact_doubts
from solvers.methods.tracker.fit import joint_fit, multiple_coordinates
from solvers.methods.tracker.survey import Survey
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

    `needs` lists the tables and keys of recording.toml that must be there; "a|b" is one or the other.
    Each of `checks` returns
    reasons to distrust one recording's fit. `when_unseen` says what to look at if features are missing,
    and `when_open` what closes an open translation, if more tilt does not.
    """

    summary: str
    needs: tuple[str, ...]
    extract: Callable[[Recording], Evidence]
    methods: Mapping[str, Method]
    when_unseen: str
    checks: list[Callable[[Any], list[Doubt]]] = field(default_factory=list)
    when_open: str | None = None

    def checked(self, names: Sequence[str] | None) -> list[str]:
        """These methods, each once; or with none, those that run by default."""
        for name in names or ():
            self.method(name)
        return list(dict.fromkeys(names or (name for name, method in self.methods.items() if method.by_default)))

    def method(self, name: str) -> Method:
        if name not in self.methods:
            raise InputError(unknown_name("method", name, self.methods))
        return self.methods[name]


def _laser_methods(published: Method) -> dict[str, Method]:
    return {
        "published": published,
        "ml": Method(fit_mounting, "robust maximum likelihood"),
        "ml-arm": Method(
            fit_mounting_and_arm, "maximum likelihood, with the arm's geometry fitted too", by_default=False
        ),
    }


_NO_EDGE = "Check that the profiles are in mm and show a straight face that ends, or meets another, within the view."

TASKS = {
    "laser-sphere": Task(
        summary="a profiler's mounting, from one fixed sphere",
        needs=("profiles", "target.radius_mm"),
        extract=SphereCuts.from_recording,
        methods=_laser_methods(Method(fixed_point, "fixed point from different poses, by linear least squares")),
        when_unseen="Check radius_mm, and that the profiles are in mm and show an arc of 45° or more.",
        checks=[radius_doubts],
    ),
    "laser-edge": Task(
        summary="a profiler's mounting, from one straight edge or several",
        needs=("profiles|points",),
        extract=EdgeCrossings.from_recording,
        methods=_laser_methods(Method(perpendicular_chords, "chords of two edges made perpendicular")),
        when_unseen=_NO_EDGE,
    ),
    "laser-point": Task(
        summary="a profiler's mounting, from one point aimed at by eye",
        needs=("profiles|points",),
        extract=aims.AimedPoints.from_recording,
        methods=_laser_methods(Method(aims.fixed_point, "one aimed point, by linear least squares")),
        when_unseen=_NO_EDGE,
    ),
    "laser-plane": Task(
        summary="a profiler's mounting, from one plane or several",
        needs=("profiles",),
        extract=PlaneLines.from_recording,
        methods=_laser_methods(Method(closed_form, "closed form on translations and rotations")),
        when_unseen="Check that the profiles are in mm and show a straight line.",
    ),
    "laser-tracker": Task(
        summary="a profiler's or 3-D sensor's mounting, from a laser tracker, a ball and a cube",
        needs=("joints", "points", "references", "profiles|cloud", "target.radius_mm", "tracker.reflector_radius_mm"),
        extract=Survey.from_recording,
        methods={
            "published": Method(multiple_coordinates, "chain of frames, with the sweep taken along the sensor's y"),
            "ml": Method(joint_fit, "maximum likelihood over all measurements at once"),
        },
        when_unseen="Check radius_mm, and that the scan covers the ball and two faces of the cube.",
        checks=[artefact_doubts],
        when_open="Give heights_mm under [tracker].",
    ),
}
