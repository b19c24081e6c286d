"""The phase estimators, as each tick runs them.

They run on the engine's hot path, and touch no clock, file or port.
"""
