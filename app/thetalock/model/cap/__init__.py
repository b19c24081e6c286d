"""What channel names mean: one by one, and for a cap as a whole. `channels.Montage` joins it all.

Runs in every process. Touches no clock, file or port.
"""
