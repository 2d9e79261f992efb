"""Least squares, batched over trials."""
