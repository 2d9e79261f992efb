"""A profiler and one fixed sphere of known radius."""
