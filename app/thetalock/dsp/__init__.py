"""Mathematics on arrays.

Runs in any process, the engine included. Touches no clock, file or port.
"""
