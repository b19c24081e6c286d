"""Amplifiers and trigger boxes."""
