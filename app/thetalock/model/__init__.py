"""The nouns: protocol, rig, channels, events.

Runs in any process. Touches no clock, file or port.
"""
