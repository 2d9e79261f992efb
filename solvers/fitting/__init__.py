"""The fit that the tasks share: what rides on the flange, and what stands still, from sightings of one by the other."""
