"""A profiler and one plane, or several."""
