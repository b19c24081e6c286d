"""Shipped protocols."""
