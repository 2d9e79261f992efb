"""The content of one 3-D view. Lengths are in mm, and matrices are 16 numbers, row by row."""

from base64 import b64encode
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field

from sim.solids import Colour, Shape
from solvers.arrays import Floats, Ints, is_whole, norm

# With these and the limit on meshes, a report stays under 8 MB.
MOST_POSES, MOST_POINTS = 300, 40_000

Matrix = Annotated[list[float], Field(min_length=16, max_length=16)]
Vector = Annotated[list[float], Field(min_length=3, max_length=3)]
# An array as little-endian float32 in base64.
Packed = Annotated[str, Field(pattern=r"^[A-Za-z0-9+/]*=*$")]


def packed(values: ArrayLike) -> str:
    return b64encode(np.asarray(values, "<f4").tobytes()).decode()


def plain(values: Floats) -> list[float]:
    """A vector or a matrix as a short flat list."""
    return [float(value) for value in values.round(7).ravel()]


def evenly(count: int, most: int) -> Ints:
    """Up to `most` evenly spread numbers below `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def thinned(points: Floats, most: int) -> Floats:
    """Up to `most` of the points (k, d) that are finite."""
    points = points[is_whole(points)]
    return points[evenly(len(points), most)]


class Content(BaseModel):
    """Data for the page's script. It is validated, since it may come from a stored run."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class Part(Content):
    """A unit shape or a mesh, which `matrix` scales and places on that `body` of the arm, or else in the view's frame.

    With `settings`, it is there only at poses that have the target set up in one of those ways.
    """

    shape: Shape
    matrix: Matrix
    colour: Colour
    body: int | None = None
    settings: list[int] | None = None
    opacity: float = 1.0
    vertices: Packed = ""
    faces: Packed = ""


class Arm(Content):
    """A kinematic chain as in `Robot`, whose first link starts in the view's frame."""

    links: list[Matrix]
    prismatic: list[bool]


class Pose(Content):
    """One step of the view.

    Attributes:
        way: The joint values through which the arm comes here, if its route is known.
        sight: The beam or the view, as a fan of triangles (k, 3) about the first point.
        points: What was measured (k, 3). `inset` (k, 2) is the same as the sensor reported it.
        frame: The pose of the sensor or the tool.
        value: What colours the points, on the view's scale.
    """

    label: str
    joints: list[float] = []
    way: list[list[float]] = []
    setting: int = 0
    sight: Packed = ""
    points: Packed = ""
    inset: Packed = ""
    frame: Matrix | None = None
    value: float | None = None
    is_outlier: bool = False


class Inset(Content):
    """The 2-D plot beside the view. An image has its y downwards."""

    title: str
    low: tuple[float, float]
    high: tuple[float, float]
    is_image: bool


class Focus(Content):
    """A ball that a button of that `name` brings into view, from the side `towards_eye`."""

    name: str
    centre: Vector
    radius: float
    towards_eye: Vector

    @classmethod
    def on(cls, name: str, points: Floats, towards_eye: Floats, least_mm: float) -> "Focus":
        """The focus that holds the points (k, 3), with a radius of at least `least_mm`."""
        centre = (points.min(0) + points.max(0)) / 2
        radius = max(float(norm(points - centre).max()), least_mm)
        return cls(name=name, centre=plain(centre), radius=radius, towards_eye=plain(towards_eye))


class View(Content):
    """All that one 3-D view shows, in a frame with z up.

    Attributes:
        first_pose: The one that is shown when the page opens.
        errors: Rows (k, 4) of a place and the error there.
        scale_title: What the colours of the `errors`, or of the poses' values, stand for.
        shows_all: Whether it opens with the measurements of all poses.
    """

    name: str
    caption: str
    parts: list[Part]
    poses: Annotated[list[Pose], Field(min_length=1)]
    foci: Annotated[list[Focus], Field(min_length=1)]
    arm: Arm | None = None
    inset: Inset | None = None
    first_pose: int = 0
    errors: Packed = ""
    scale_title: str = ""
    shows_all: bool = False
