"""Shipped rigs, instruction texts and the icon."""
