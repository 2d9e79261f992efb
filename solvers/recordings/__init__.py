"""Measurements, real or simulated, and their folders."""
