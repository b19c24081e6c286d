"""From calibration EEG to an estimator and gate proposals."""
