"""Files: sessions, recordings, protocols and rigs, tables, text and locks.

Runs in any process but the engine. Touches the disk, and no device.
"""
