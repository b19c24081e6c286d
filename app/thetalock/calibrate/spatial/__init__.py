"""Spatial filters that give the source signal: Laplacian, beamformer and their search.

Runs in a command or on a session's thread, on arrays. Touches no file or port.
"""
