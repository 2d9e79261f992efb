"""A profiler or 3-D sensor, a laser tracker, a ball and a cube."""
