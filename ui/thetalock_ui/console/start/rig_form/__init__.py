"""What the form adds for a rig: each device's make and test, and the wiring picture.

Runs in the console's process. A test opens the device's port, on a thread, and sends no pulse.
"""
