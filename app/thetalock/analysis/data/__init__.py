"""Visits and outside recordings as EEG on disk and tables, which every analysis starts from.

Runs wherever the analysis does. Only reads files.
"""
