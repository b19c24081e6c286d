"""Processes, the memory they share, and the session's stages."""
