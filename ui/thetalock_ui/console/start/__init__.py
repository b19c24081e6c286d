"""The start page, with the forms for protocols and rigs.

Runs in the console's process. Writes protocol and rig files; a device's Test fires nothing.
"""
