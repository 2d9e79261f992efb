"""Commands that run no trials: one file, one picture or one calibration."""
