"""Fits each phase estimator that `loop.estimators` runs, and learns its error.

Runs in a command or on a session's thread, on arrays. Touches no file or port.
"""
