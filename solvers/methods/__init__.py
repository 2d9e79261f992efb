"""The calibration methods, by task."""
