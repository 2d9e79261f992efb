"""An arm's own geometry, from a tracker or a camera."""
