"""What processes share: rings in memory, commands, the log, and the calls that differ by system.

Runs in every process, the engine included, so it stays light and opens no device or session file.
"""
