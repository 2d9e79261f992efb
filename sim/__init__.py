"""The true world: the arm with its errors, the solids in the cell, and the sensors that measure them."""

__all__: list[str] = []
