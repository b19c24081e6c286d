"""The session file, and outside formats."""
