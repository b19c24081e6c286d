"""What the engine listens to: bad channels, the source filter, the estimator and the gates.

Runs in the session's process, with the slow parts on threads. Only `tuning` commands the engine.
"""
