"""Samples in, decisions out: the gates, the scheduler and the safety guard.

Runs in the engine, in replay and in `verify`. Touches no clock, file or port: time is an argument.
"""
