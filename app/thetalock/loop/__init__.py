"""Samples in, decisions out. Time is always an argument."""
