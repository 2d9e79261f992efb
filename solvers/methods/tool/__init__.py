"""A tool's tip, and its direction: by touch, or before an instrument that measures points."""
