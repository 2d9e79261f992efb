"""A check of the names that a recording gives its edges or planes."""

from solvers.fitting.flats import FlatSightings
from solvers.messages import listed
from solvers.results.result import Doubt


def lone_feature_doubts(sightings: FlatSightings) -> list[Doubt]:
    lone = [name for name in sightings.names if sightings.labels.count(name) == 1]
    text = (
        f"Only one pose has the feature {listed(lone, 3)}, so it tells nothing. Give one name to all poses that see it."
    )
    return [Doubt(text, is_grave=False)] if lone else []
