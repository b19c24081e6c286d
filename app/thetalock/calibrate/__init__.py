"""From calibration EEG to an estimator, gate proposals and their preview.

Runs in a command or on a session's thread, on arrays. Touches no file or port.
"""
