"""A profiler aimed by eye at one point."""
