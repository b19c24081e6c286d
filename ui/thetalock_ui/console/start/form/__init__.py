"""The form that edits a protocol or a rig. Its fields and words follow from the model's keys.

Runs in the console's process, and writes only the file that the user names.
"""
