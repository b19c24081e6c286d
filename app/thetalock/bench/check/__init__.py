"""The guided bench check of a rig, with no subject, and its certificate.

Runs in a command or in the console. It opens the devices, and fires only through a session.
"""
