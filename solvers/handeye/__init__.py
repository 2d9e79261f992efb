"""Fitting a sensor's mounting to its sightings of any fixed target."""
