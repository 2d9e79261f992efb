"""One recording's calibration, checked and put into words."""
