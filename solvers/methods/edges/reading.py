"""Edge points from a recording, whether it holds profiles or points already found."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from solvers.features.edges import EdgePoints, find_edges
from solvers.fitting.search import search
from solvers.fitting.sightings import Sightings
from solvers.recordings.recording import Recording

Kind = TypeVar("Kind", bound=Sightings)


def edge_sightings(recording: Recording, build: Callable[[EdgePoints], Kind]) -> Kind:
    """Telling a plate from its background takes the direction of z. If that is not stated, both are tried."""
    if recording.points is not None:
        found = np.isfinite(recording.points.sum(-1))
        return build(EdgePoints(found, np.nan_to_num(recording.points), np.zeros((*found.shape, 2, 2))))
    if recording.profiles is None:
        raise ValueError("an edge recording needs profiles or points")
    profiles = recording.profiles
    signs = {"towards": [1.0], "away": [-1.0], None: [1.0, -1.0]}[profiles.z_axis]
    readings = [find_edges(profiles.x_mm, profiles.z_mm, sign) for sign in signs]
    first = build(readings[0])
    if np.array_equal(readings[0].point, readings[-1].point):
        return first
    first, second = first.copy(), build(readings[1])
    # A pose with no point costs about as much as a wild one.
    first_cost, second_cost = (search(rival)[0].cost + 5 * (~rival.seen).sum(-1) for rival in (first, second))
    first[second_cost < first_cost] = second[second_cost < first_cost]
    return first
