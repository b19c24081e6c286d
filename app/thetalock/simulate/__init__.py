"""The virtual subject and emulated devices."""
