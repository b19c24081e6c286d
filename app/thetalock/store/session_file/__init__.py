"""The HDF5 file of a session: its layout, writing, reading and mending.

Only the recorder writes one, and any process but the engine may read it.
"""
