"""Recordings of any format as microvolts. `any_format` picks the reader.

Runs in any process but the engine, and only reads files.
"""
