"""Drivers. Each file that defines a settings table with a new `kind` adds a device."""
