"""Commands and windows."""
