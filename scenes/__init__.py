"""Describe a cell, and turn it and a seed into a recording and its truth."""

from scenes.cell import Cell, prepare
from scenes.loading import load_scene
from scenes.scene import Scene
from scenes.truth import Truth

__all__ = ["Cell", "Scene", "Truth", "load_scene", "prepare"]
