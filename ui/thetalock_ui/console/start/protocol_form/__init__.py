"""What the form adds for a protocol: the timeline, the conditions, and the menus' presets.

Runs in the console's process.
"""
