"""Shipped rigs."""
