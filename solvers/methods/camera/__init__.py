"""A camera and a board, one of them on the flange."""
