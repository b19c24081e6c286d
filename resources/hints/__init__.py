"""Tooltips. A table is named after a settings class, and serves the classes derived from it too."""
