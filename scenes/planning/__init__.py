"""Reachable, collision-free poses that see the target."""
