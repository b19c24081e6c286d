"""What drivers build on: a base for each role, and links to ports, sockets and libraries.

A driver runs in the process that holds its device. Any file here or below that defines a settings
table with a new `kind` adds a device.
"""
