"""Statistical tests that any study may use.

Runs wherever the analysis does, on arrays and tables. Touches no file.
"""
