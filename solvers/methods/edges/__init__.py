"""A profiler and one straight edge, or several."""
