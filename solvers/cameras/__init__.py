"""Cameras: their model, the targets that they look at, and finding those in images."""
